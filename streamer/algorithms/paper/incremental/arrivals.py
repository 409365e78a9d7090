"""One stage of the incremental algorithm (Algorithm 10 of the paper)."""

import math

from streamer.algorithms.paper.incremental.sampling import fl_iterate
from streamer.algorithms.paper.real_facilities import NONE
from streamer.algorithms.paper.staged.delta_bounds import least_delta, might_beat
from streamer.algorithms.paper.staged.freezing import begin_stage, freeze
from streamer.algorithms.paper.staged.members import Members, add_client, connection_options, end_join, locate
from streamer.algorithms.paper.staged.operations import delta_open, operate
from streamer.algorithms.paper.staged.stage import Stage, current_phi, measure_column, tolerance
from streamer.core.solution import Solution, can_start_event
from streamer.core.space import Space
from streamer.jit.kernel import Ints, inline_kernel, kernel


@kernel
def run(space: Space, solution: Solution, stage: Stage, members: Members, joining: Ints) -> int:
    state = stage.state[0]
    event = 0
    while event < len(joining) and can_start_event(solution):
        _arrive(space, solution, stage, members, joining[event])
        if state.cost > (1 + state.epsilon) * state.last:
            fl_iterate(space, stage)
            state.last = max(state.last, state.cost)
            if state.last > state.init / state.epsilon:
                freeze(space, solution, stage, members)
                fl_iterate(space, stage)
                begin_stage(space, solution, stage, members)
        end_join(space, solution, stage, members, joining[event])
        event += 1
    return event


@inline_kernel
def _arrive(space: Space, solution: Solution, stage: Stage, members: Members, slot: int) -> None:
    demand = locate(space, solution, stage, slot)
    if demand == NONE:
        return
    open_by_cost_class(space, stage)
    connecting, opening, cheapest = connection_options(stage, space.clients[slot].weight)
    # If a facility pays for this client alone, open it before connecting: the client may reach no open one.
    if opening < connecting - tolerance(stage):
        operate(space, stage, cheapest, NONE, current_phi(stage))
    add_client(space, solution, stage, members, slot, demand)
    try_open(space, stage, cheapest)


@kernel
def open_by_cost_class(space: Space, stage: Stage) -> None:
    """For each doubling cap from last/m to last/ε′, try the closed facility under it that is nearest to `row`."""
    state = stage.state[0]
    cap = state.last / len(stage.row)
    while 0 < cap < 2 * state.last / state.epsilon:
        nearest, least = NONE, math.inf
        for facility in range(len(stage.row)):
            if stage.row[facility] < least and stage.facilities[facility].cost <= cap and not stage.is_open[facility]:
                nearest, least = facility, stage.row[facility]
        try_open(space, stage, nearest)
        cap *= 2


@kernel
def try_open(space: Space, stage: Stage, facility: int) -> None:
    """try-open′: open a facility if that lowers the unscaled cost. O(1) if its bound says that it cannot."""
    if facility == NONE or stage.is_open[facility]:
        return
    phi = current_phi(stage)
    if might_beat(
        stage, stage.facilities[facility].cost + least_delta(stage, stage.delta_bounds.of_open[facility], phi), 0.0
    ):
        measure_column(space, stage, facility)
        if delta_open(stage, facility, 1.0) < -tolerance(stage):
            operate(space, stage, facility, NONE, phi)
