"""The search itself: apply an event, then make φ-efficient operations until none is left."""

import math

from streamer.algorithms.local_search.limit import best_admission, least_needed
from streamer.algorithms.local_search.moves import (
    PHI_SHARE,
    can_go_on,
    change_phi,
    operate,
    phi_limit,
    place,
    place_withdrawn,
    reprice,
    withdraw,
    withdraw_all,
)
from streamer.algorithms.local_search.prefetch import AHEAD, prefetch_client, prefetch_links
from streamer.algorithms.local_search.pricing import best_operation, drop_candidate, exact_saving, list_affected
from streamer.algorithms.local_search.swap_table import NONE
from streamer.algorithms.local_search.tables import (
    LimitedSearch,
    Search,
    Tables,
    add_close_candidate,
    add_open_candidate,
)
from streamer.core.rules import connected_to, has_limit, may_open
from streamer.core.solution import (
    ABSENT,
    COLLAPSE,
    NOBODY,
    UNREACHABLE,
    assign,
    can_start_event,
    end_event,
    true_cost,
    unassign,
)
from streamer.core.space import within
from streamer.jit.kernel import Ints, inline_kernel, kernel, only_for
from streamer.model.clients import NO_FACILITY

# An operation must save this share of the cost, or rounding could make two of them undo each other for ever.
TOLERANCE = 1e-11
# A φ outside these shares of its limit is reset, for REFRESH_PACE clients an event on average.
PHI_LOW, PHI_HIGH = 0.65, 0.93
REFRESH_PACE = 16
# The `cost_ceiling` is set to this many times the cost, and set again once the cost has risen or fallen as many times.
CEILING = 8.0


@kernel
def run(search: Search, leaving: Ints, joining: Ints, event: int) -> int:
    """As `Algorithm.apply` from `event` on, after any work left over. It can stop between steps with `needs_room`."""
    state = search.tables.state[0]
    while can_go_on(search):
        if state.placed < state.withdrawn:
            place_withdrawn(search)
        elif state.rebuild_due:
            state.rebuild_due = False
            withdraw_all(search)
        elif state.opened_for != NOBODY:  # An unreachable client is in no row, so the opening did not withdraw it.
            withdraw(search, state.opened_for)
            place(search, state.opened_for)
            state.opened_for = NOBODY
        elif state.changed_facility != NONE:
            _follow_facility(search)
        elif state.next_unreachable != NOBODY:
            _reconnect_next(search)
        elif state.search_due:
            state.search_due = improve(search)
        elif state.mid_event:
            end_event(search.solution, leaving[event], joining[event])
            state.mid_event = False
            event += 1
        elif event < len(leaving) and can_start_event(search.solution):
            if event + AHEAD < len(leaving):
                prefetch_client(search, max(leaving[event + AHEAD], joining[event + AHEAD]))
                prefetch_links(search, max(leaving[event + 1], 0))
            state.refresh_budget = min(state.refresh_budget + REFRESH_PACE, REFRESH_PACE)
            state.mid_event = state.search_due = True
            _apply_event(search, leaving[event], joining[event])
        else:
            return event
    state.needs_room = True
    return event


@inline_kernel
def _apply_event(search: Search, leaving: int, joining: int) -> None:
    if leaving != NOBODY:
        withdraw(search, leaving)
        if joining != NOBODY:  # A client that moves keeps its facility, unless leaving it saves more than φ.
            assign(search.solution, joining, search.solution.clients[leaving].facility, 0.0, 0.0)
            if has_limit(search.solution.totals[0]):  # And if it waits, it keeps its turn.
                search.tables.turns[joining] = search.tables.turns[leaving]
        unassign(search.solution, leaving, ABSENT)
    elif connected_to(search.space, joining) != NO_FACILITY:  # So does a new one that is on an open facility already.
        assign(search.solution, joining, connected_to(search.space, joining), 0.0, 0.0)
    if joining != NOBODY:
        place(search, joining)
        if _needs_own_facility(search, joining) and may_open(search.solution.totals[0]):
            _open_for(search, joining, connected_to(search.space, joining) if leaving == NOBODY else NO_FACILITY)


@inline_kernel
def improve(search: Search) -> bool:
    """Take one step. False if none is left: no operation is efficient, and every φ is within its limit."""
    tables = search.tables
    solution = search.solution
    state = search.tables.state[0]
    cost = true_cost(solution)
    limit = phi_limit(tables, solution)
    state.peak_cost = max(state.peak_cost, cost)
    facility = _stale_phi(tables, limit)
    if state.reconnect_due:
        state.reconnect_due = False
        state.next_unreachable = tables.facilities[UNREACHABLE].first
    elif has_limit(solution.totals[0]) and _follow_limit(search, cost):
        pass
    elif facility != NONE:
        state.refresh_budget -= solution.facilities[facility].load + 1
        change_phi(search, facility, PHI_SHARE * limit)
    elif cost < COLLAPSE * state.peak_cost:  # Rounding errors from much larger terms may remain in the sums.
        state.rebuild_due = True
    else:
        _, opening, closing = best_operation(search, TOLERANCE * cost)
        if opening == NONE and closing == NONE:
            state.turn += 1
            return False
        _attempt(search, opening, closing, TOLERANCE * cost / 2)
    return True


@only_for(LimitedSearch, otherwise=False)
@kernel
def _follow_limit(search: Search, cost: float) -> bool:
    """Take a step that a limit on open facilities calls for, whatever it costs. False if none is due."""
    state = search.tables.state[0]
    totals = search.solution.totals[0]
    if not cost <= state.cost_ceiling <= CEILING * CEILING * cost:
        state.cost_ceiling = CEILING * cost
        state.rebuild_due = True
        return True
    opening = closing = NONE
    if totals.open_facilities > totals.max_open:
        closing = least_needed(search)
    elif state.waiting:
        opening, closing = best_admission(search)
    if opening == NONE and closing == NONE:
        return False
    operate(search, opening, closing, list_affected(search, opening, closing))
    return True


@kernel
def _attempt(search: Search, opening: int, closing: int, tolerance: float) -> None:
    """Price an operation again from its clients, and make it if it pays. So rounding cannot raise the cost."""
    count = list_affected(search, opening, closing)
    by_opening, by_closing = exact_saving(search, opening, closing, count)
    empty = opening == NONE and search.solution.facilities[closing].load == 0
    may_close = closing == NONE or by_closing > tolerance or not may_open(search.solution.totals[0])
    if empty or (by_opening + by_closing > tolerance and may_close):
        operate(search, opening, closing, count)
    else:
        drop_candidate(search.tables, opening, closing)


@inline_kernel
def _stale_phi(tables: Tables, limit: float) -> int:
    """The first facility whose φ is over the limit, or out of its band while the budget lasts. Mostly O(1)."""
    state = tables.state[0]
    low, high = (PHI_LOW * limit, PHI_HIGH * limit) if state.refresh_budget > 0 else (0.0, limit)
    if low <= state.lowest_phi and state.highest_phi <= high:
        return NONE
    stale = NONE
    state.lowest_phi = math.inf
    state.highest_phi = 0.0
    for facility in tables.swaps.owner:
        if facility != NONE:
            phi = tables.facilities[facility].phi
            state.lowest_phi, state.highest_phi = min(state.lowest_phi, phi), max(state.highest_phi, phi)
            if not low <= phi <= high and (stale == NONE or facility < stale):
                stale = facility
    return stale


@inline_kernel
def _needs_own_facility(search: Search, slot: int) -> bool:
    """Whether a new client is unreachable, or is over half of the cost, which would distort every φ."""
    client = search.solution.clients[slot]
    return bool(client.facility == UNREACHABLE or 2 * client.cost > true_cost(search.solution))


@kernel
def _open_for(search: Search, slot: int, running: int) -> None:
    """The paper's initial-connect: open the facility that serves one client most cheaply, if that pays by itself."""
    client = search.solution.clients[slot]
    found = search.scratch.found
    state = search.tables.state[0]
    state.peak_cost = max(state.peak_cost, true_cost(search.solution))
    connected = client.facility >= 0
    weight = search.space.clients[slot].weight
    cheapest = client.cost - search.tables.facilities[client.facility].phi if connected else math.inf
    best = NONE
    for entry in range(within(search.space, slot, client.distance if connected else math.inf, found)):
        facility = found.facility[entry]
        charge = search.tables.charge[facility]
        if facility == running:  # The client is on it already, so it is priced as an open one is.
            charge *= state.close_credit / state.open_charge
        alone = charge + weight * found.distance[entry]
        if alone < cheapest or (alone == cheapest and facility < best):
            best, cheapest = facility, alone
    if best != NONE:
        operate(search, best, NONE, list_affected(search, best, NONE))
        state.opened_for = slot


@kernel
def _reconnect_next(search: Search) -> None:
    """Connect an unreachable client, if it has a usable facility again. Under a limit, it waits for its turn."""
    state = search.tables.state[0]
    slot = state.next_unreachable
    state.next_unreachable = search.tables.clients[slot].next
    withdraw(search, slot)
    place(search, slot)
    if search.solution.clients[slot].facility == UNREACHABLE and not has_limit(search.solution.totals[0]):
        _open_for(search, slot, NO_FACILITY)


@kernel
def _follow_facility(search: Search) -> None:
    """Bring the tables up to a change in a facility's cost, pin or usability."""
    state = search.tables.state[0]
    facility = state.changed_facility
    state.changed_facility = NONE
    record = search.solution.facilities[facility]
    reprice(search.tables, search.solution, facility)
    if record.is_open and record.usable:
        operate(search, NONE, NONE, list_affected(search, NONE, facility))  # Its clients' reach follows its credit.
        add_close_candidate(search.tables, facility)
    elif record.is_open:
        operate(search, NONE, facility, list_affected(search, NONE, facility))
    elif record.pinned:
        operate(search, facility, NONE, list_affected(search, facility, NONE))
    add_open_candidate(search.tables, facility)
    state.reconnect_due = state.search_due = state.wants_more = True
