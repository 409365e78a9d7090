"""The search for a goal, on made-up curves."""

import math

import pytest

from streamer.tune.search import Goal, find

LIMITS = (-27.0, 27.0)
CURVES = {  # open facilities, by the logarithm of the cost
    "a power": lambda x: 100 * math.exp(-x),
    "a gentle power": lambda x: 100 * math.exp(-0.25 * x),
    "flat at both ends": lambda x: 1 + 999 / (1 + math.exp(0.7 * x)),
    "flat where it starts": lambda x: min(1000, max(1, math.exp(-0.66 * (x + 6)))),
    "rough": lambda x: 100 * math.exp(-0.6 * x) * (1 + 0.03 * math.sin(40 * x)),
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("wanted", [2, 12, 90, 700])
def test_a_goal_is_met_in_few_trials(curve, wanted):
    tried = []
    found = find(lambda x: tried.append(x) or CURVES[curve](x), Goal("open_facilities", wanted), 0, LIMITS)
    assert CURVES[curve](found) == pytest.approx(wanted, rel=0.05)
    assert len(tried) <= 11


@pytest.mark.parametrize(("wanted", "nearest"), [(0.2, 1), (5000, 1000)])
def test_a_goal_out_of_reach_gets_the_nearest_and_not_the_most_extreme(wanted, nearest):
    curve = CURVES["flat at both ends"]
    found = find(curve, Goal("open_facilities", wanted), 0, LIMITS)
    assert curve(found) == pytest.approx(nearest, rel=0.01)
    assert abs(found) < 27


def test_a_figure_of_zero_is_no_obstacle():
    found = find(lambda x: max(0, x - 3) ** 2, Goal("mean_distance", 4), 0, LIMITS)
    assert found == pytest.approx(5, abs=0.05)
