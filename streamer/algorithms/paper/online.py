"""Theorem 1 of the paper: φ-efficient local search after every arrival, in stages. See docs/algorithms.md."""

import math

from streamer.algorithms.paper.real_facilities import NONE
from streamer.algorithms.paper.staged.algorithm import Staged
from streamer.algorithms.paper.staged.constants import inner_epsilon, online_ratio
from streamer.algorithms.paper.staged.delta_bounds import least_delta, least_delta_with, might_beat, most_promising
from streamer.algorithms.paper.staged.freezing import begin_stage, freeze
from streamer.algorithms.paper.staged.members import Members, end_join, initial_connect
from streamer.algorithms.paper.staged.operations import best_with, delta_close, operate, reconnect_to_open
from streamer.algorithms.paper.staged.renewal import recompute_bounds
from streamer.algorithms.paper.staged.stage import Stage, current_phi, tolerance
from streamer.core.solution import Solution, can_start_event
from streamer.core.space import Space
from streamer.jit.kernel import Ints, kernel


class Online(Staged):
    """The paper's online algorithm, for clients that only arrive."""

    tuned_by = ("epsilon",)

    def apply(self, leaving: Ints, joining: Ints) -> int:
        return run(*self._arrays(), joining)

    def _tune(self) -> None:
        self.stage.state[["epsilon", "efficient"]] = inner_epsilon(self.tuning.epsilon, online_ratio), True

    def _improve(self) -> None:
        local_search(self.instance.space, self.stage)


@kernel
def run(space: Space, solution: Solution, stage: Stage, members: Members, joining: Ints) -> int:
    """Algorithms 2 and 3."""
    state = stage.state[0]
    event = 0
    while event < len(joining) and can_start_event(solution):
        initial_connect(space, solution, stage, members, joining[event])
        local_search(space, stage)
        if state.cost > state.init / state.epsilon:
            freeze(space, solution, stage, members)
            begin_stage(space, solution, stage, members)
        end_join(space, solution, stage, members, joining[event])
        event += 1
    return event


@kernel
def local_search(space: Space, stage: Stage) -> None:
    """Make φ-efficient operations until none is left. O(m) if the bounds show that there is none."""
    while True:
        reconnect_to_open(space, stage)
        if stage.delta_bounds.of_close[0].delta == -math.inf:  # S has changed.
            recompute_bounds(space, stage, current_phi(stage))
        delta, opening, closing = _best_operation(space, stage)
        if delta >= -tolerance(stage):
            return
        operate(space, stage, opening, closing, current_phi(stage))


@kernel
def _best_operation(space: Space, stage: Stage) -> tuple[float, int, int]:
    """The least Δ, if that pays, with the facilities that it opens and closes. Ties go by the one opened."""
    phi = current_phi(stage)
    best = (0.0, NONE, NONE)
    if might_beat(stage, least_delta(stage, stage.delta_bounds.of_close[0], phi), 0.0):
        delta, closing = delta_close(stage)
        best = (delta, NONE, closing)
    promising, bound = most_promising(stage)
    if not might_beat(stage, bound, best[0]):
        return best
    for turn in range(len(stage.is_open)):  # From the most promising on, as its Δ is likely to rule out the rest.
        facility = (promising + turn) % len(stage.is_open)
        if might_beat(stage, least_delta_with(stage, facility, phi), best[0]):
            delta, closing = best_with(space, stage, facility)
            if (delta, facility) < (best[0], best[1]):
                best = (delta, facility, closing)
    return best
