"""Which settings to try: a survey around the user's own, or a search for the one that meets a goal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from streamer.model.problem import PROFILES
from streamer.tune.setting import CALM_RANGE, COST_RANGES, Setting
from streamer.tune.trial import Figures
from streamer.tune.trials import Trials

TOLERANCE = 0.05  # A goal is met within this share of it.
_AIM = 0.02  # A search goes on until it is this near,
_MOST_TRIALS = 11  # or has made this many trials.
_ROUNDS = 3  # of searches in turn, for two goals that disturb each other
_SURVEYED_FACTORS = (1 / 16, 1 / 4, 1, 4, 16)
_PROHIBITIVE_COST = 1e15
_FARTHEST_MISS = 5.0  # as a logarithm; it stands in for that of a figure of 0

Figure = Literal["open_facilities", "mean_distance", "moves"]
# About how each figure's logarithm changes with the cost's logarithm, or for moves with calm. In a plane, k facilities
# leave distances of 1/√k, so the best k goes as cost^(−2/3).
_SLOPES: dict[Figure, float] = {"open_facilities": -0.6, "mean_distance": 0.45, "moves": -0.8}


class Goal(NamedTuple):
    """The value that one of the figures should have."""

    figure: Figure
    value: float

    def reached(self, figures: Figures) -> float:
        return float(getattr(figures, self.figure))

    def is_met(self, figures: Figures) -> bool:
        return abs(self.reached(figures) / self.value - 1) <= TOLERANCE


def guess_opening_cost(trials: Trials) -> Setting:
    """A cost at which about ten facilities open, from a trial in which as few as possible do."""
    probe = Setting("opening-cost", _PROHIBITIVE_COST)
    alone = trials.figures(probe)
    del trials.results[probe]
    # With k facilities the connection cost is about 1/√k of this one, and the k-th saves 1/(2·k^1.5) of it.
    return probe.with_cost(float(f"{alone.served_weight * alone.mean_distance / 60 or 1:.1g}"))


def survey(trials: Trials, start: Setting) -> None:
    """Try lower and higher costs, and the other profiles."""
    tuning = trials.problem.tuning
    factors = _SURVEYED_FACTORS if start.cost else (1,)
    settings = [start if factor == 1 else start.with_cost(factor * start.cost) for factor in factors]
    if tuning.algorithm == "local-search":
        is_plain = (tuning.open_charge, tuning.close_credit, tuning.move_penalty) == (None, None, None)
        settings += [replace(start, profile=name) for name in PROFILES if name != tuning.profile or not is_plain]
    trials.run(settings)


def search(trials: Trials, start: Setting, goals: Sequence[Goal]) -> Setting:
    """The setting that meets the goals, or comes nearest. Moves are sought through calm, the others through cost."""
    setting = start
    calm: float = list(PROFILES).index(trials.problem.tuning.profile)
    for _ in range(_ROUNDS if len(goals) > 1 else 1):
        before = setting
        for goal in goals:
            if goal.figure == "moves":
                setting, calm = _search_calm(trials, setting, calm, goal)
            else:
                setting = _search_cost(trials, setting, goal)
        if setting == before or all(goal.is_met(trials.figures(setting)) for goal in goals):
            break
    return setting


def _search_cost(trials: Trials, start: Setting, goal: Goal) -> Setting:
    def at(position: float) -> Setting:
        return start.with_cost(math.exp(position))

    low, high = map(math.log, COST_RANGES[start.cost_option])
    return at(find(lambda each: goal.reached(trials.figures(at(each))), goal, math.log(start.cost), (low, high)))


def _search_calm(trials: Trials, start: Setting, calm: float, goal: Goal) -> tuple[Setting, float]:
    def at(position: float) -> Setting:
        return start.with_calm(position, trials.problem.facilities.capacitated)

    calm = find(lambda each: goal.reached(trials.figures(at(each))), goal, calm, CALM_RANGE)
    return at(calm), calm


def find(measure: Callable[[float], float], goal: Goal, start: float, limits: tuple[float, float]) -> float:
    """The position at which `measure` came nearest to the goal, by the secant method on its logarithm.

    The measure need only be roughly monotonic, and may be flat for long stretches.
    """
    slope = _SLOPES[goal.figure]
    reached: dict[float, float] = {}
    misses: dict[float, float] = {}  # as logarithms, positive where the position is too high
    position = start
    while position not in reached and len(reached) < _MOST_TRIALS:
        reached[position] = measure(position)
        ratio = reached[position] / goal.value
        if abs(ratio - 1) <= _AIM:
            break
        misses[position] = (math.log(ratio) if ratio else -_FARTHEST_MISS) * math.copysign(1, slope)
        position = min(max(_next_position(misses, abs(slope)), limits[0]), limits[1])
    errors = {each: abs(value - goal.value) for each, value in reached.items()}
    best = min(errors, key=errors.__getitem__)
    if errors[best] <= TOLERANCE * goal.value:
        return best
    # Where the figure has levelled off, a more extreme setting gains nothing.
    as_good = [each for each, error in errors.items() if error <= errors[best] + 0.005 * reached[best]]
    return min(as_good, key=lambda each: abs(each - start))


def _next_position(misses: dict[float, float], usual_slope: float) -> float:
    *earlier, last = misses
    if beyond := [each for each in earlier if (misses[each] > 0) != (misses[last] > 0)]:
        other = min(beyond, key=lambda each: abs(each - last))
        share = misses[last] / (misses[last] - misses[other])
        # Where the curve bends, interpolation creeps up from one side. Then halve the interval.
        is_creeping = 0.5 < misses[last] / misses[earlier[-1]] <= 2
        return last + (0.5 if is_creeping else min(max(share, 0.02), 0.98)) * (other - last)
    if not earlier:
        return last - min(max(misses[last] / usual_slope, -4), 4)
    stride = last - earlier[-1]
    slope = (misses[last] - misses[earlier[-1]]) / stride
    longest = max(3 * abs(stride), 1)
    step = min(abs(misses[last]) / slope, longest) if slope > 0 else longest
    return last - math.copysign(step, misses[last])
