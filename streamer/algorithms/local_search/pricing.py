"""Finding the best φ-efficient operation (Definition 6 of the paper). Nothing here changes the solution.

Swapping i in for r saves (gain[i] − charge[i]) + (credit[r] − loss[r]) + extra[r, i]. `tables` defines these sums.
"""

import math

from streamer.algorithms.local_search.swap_table import BLOCK, NO_CHUNK, NONE, extra_of, is_near
from streamer.algorithms.local_search.tables import LimitedSearch, Search, Tables, add_open_candidate
from streamer.core.rules import may_open
from streamer.core.solution import NOBODY
from streamer.core.space import distance
from streamer.jit.kernel import Floats, Ints, inline_kernel, kernel, only_for

# Its saving, the facility that it opens, and the one that it closes; either may be NONE.
Operation = tuple[float, int, int]

# At the limit on open facilities, a swap must save this many times p of a mean facility's connection cost. The gap
# between a and b does not calm facilities that cost nothing, and this does about as much as that does where they cost.
SWAP_TOLL = 2.5


@kernel
def best_operation(search: Search, tolerance: float) -> Operation:
    """The operation that saves most, if that is above `tolerance`. Looks only at the candidates.

    A candidate that saves nothing is dropped, until a change in some client's terms lists it again.
    """
    tables, solution = search.tables, search.solution
    state = tables.state[0]
    best = (tolerance, NONE, NONE)
    if state.swap_floor != 0 and may_open(solution.totals[0]):
        _set_swap_floor(search, 0.0)
    for entry in range(state.close_candidates - 1, -1, -1):
        facility = tables.close_candidates[entry]
        saving = _price_closing(search, facility)
        if saving > tolerance:
            best = _better(best, (saving, NONE, facility))
        else:
            tables.facilities[facility].is_close_candidate = False
            state.close_candidates = _drop(tables.close_candidates, state.close_candidates, entry)
    totals = solution.totals[0]
    toll = 0.0 if may_open(totals) else SWAP_TOLL * state.move_penalty * totals.connection / totals.max_open
    for entry in range(state.open_candidates - 1, -1, -1):
        facility = tables.open_candidates[entry]
        if tolerance < tables.gain[facility] - tables.charge[facility] + tables.best_swap_out[facility] <= toll:
            continue  # It stays listed, as the toll may fall.
        bonus, closing = _best_swap_out(search, facility, tolerance)
        saving = tables.gain[facility] - tables.charge[facility] + bonus
        if saving > tolerance + toll:
            best = _better(best, (saving, facility, closing))
        elif not saving > tolerance:
            tables.facilities[facility].is_open_candidate = False
            state.open_candidates = _drop(tables.open_candidates, state.open_candidates, entry)
    return best


@inline_kernel
def _price_closing(search: Search, facility: int) -> float:
    """The saving of closing a facility. Raises the bound of every facility that might be swapped in for it."""
    tables, solution = search.tables, search.solution
    sums = tables.facilities[facility]
    record = solution.facilities[facility]
    if not record.is_open or record.pinned:
        return -math.inf
    if record.load == 0:  # An empty facility closes even if it is free.
        return math.inf
    closing = closing_saving(tables, facility)
    if closing > tables.state[0].swap_floor and not may_open(solution.totals[0]):
        _set_swap_floor(search, closing)
    chunks = tables.swaps.chunk[sums.row]
    for block in range(len(chunks)):
        if chunks[block] != NO_CHUNK and tables.swaps.support[chunks[block]]:
            _raise_swap_bounds(tables, tables.swaps.extra[chunks[block]], block * BLOCK, closing)
    return float(closing)


@only_for(LimitedSearch)
@kernel
def _set_swap_floor(search: Search, floor: float) -> None:
    """Raise every bound to at least this. O(facilities)."""
    tables = search.tables
    tables.state[0].swap_floor = floor
    bound = tables.best_swap_out
    hits = 0
    for facility in range(len(bound)):  # No branch, so that it is vectorised.
        raised = floor if floor > bound[facility] else bound[facility]
        bound[facility] = raised
        hits += tables.gain[facility] + raised > tables.charge[facility]
    for facility in range(len(bound) if hits else 0):
        if tables.gain[facility] + bound[facility] > tables.charge[facility]:
            add_open_candidate(tables, facility)


@inline_kernel
def _raise_swap_bounds(tables: Tables, extra: Floats, start: int, closing: float) -> None:
    bound = tables.best_swap_out[start:]
    gain = tables.gain[start:]
    charge = tables.charge[start:]
    hits = 0
    for other in range(len(extra)):  # No branch, so that it is vectorised.
        raised = closing + extra[other]
        raised = raised if raised > bound[other] else bound[other]
        bound[other] = raised
        hits += gain[other] + raised > charge[other]
    for other in range(len(extra) if hits else 0):
        if gain[other] + bound[other] > charge[other]:
            add_open_candidate(tables, start + other)


@inline_kernel
def _best_swap_out(search: Search, opening: int, tolerance: float) -> tuple[float, int]:
    """What closing the best other facility adds to opening this one, and which that is. O(open facilities)."""
    tables, solution = search.tables, search.solution
    if not may_open(solution.totals[0]):
        return _best_swap_at_limit(search, opening)
    swaps = tables.swaps
    best, closing = 0.0, NONE
    for row in range(len(swaps.owner)):
        facility = swaps.owner[row]
        if is_near(swaps, row, opening) and not solution.facilities[facility].pinned:
            bonus = closing_saving(tables, facility) + extra_of(swaps, row, opening)
            if bonus > best or (bonus == best and facility < closing):
                best, closing = bonus, facility
    tables.best_swap_out[opening] = best
    return (best, closing) if best > tolerance else (0.0, NONE)


@only_for(LimitedSearch, otherwise=(0.0, NONE))
@kernel
def _best_swap_at_limit(search: Search, opening: int) -> tuple[float, int]:
    """Some facility must close, however far away it is and whatever that loses. If all are pinned, it adds -inf."""
    tables, solution = search.tables, search.solution
    swaps = tables.swaps
    best, closing = -math.inf, NONE
    floor = -math.inf
    for row in range(len(swaps.owner)):
        facility = swaps.owner[row]
        if facility != NONE and not solution.facilities[facility].pinned:
            bonus = closing_saving(tables, facility)
            floor = max(floor, bonus)
            bonus += extra_of(swaps, row, opening) if is_near(swaps, row, opening) else 0.0
            if bonus > best or (bonus == best and facility < closing):
                best, closing = bonus, facility
    tables.state[0].swap_floor = min(floor, tables.state[0].swap_floor)
    tables.best_swap_out[opening] = best
    return best, closing


@inline_kernel
def closing_saving(tables: Tables, facility: int) -> float:
    return float(tables.facilities[facility].credit - tables.facilities[facility].loss)


@inline_kernel
def _better(one: Operation, other: Operation) -> Operation:
    """Ties go by index, so that the order of the lists does not matter."""
    if other[0] > one[0] or (other[0] == one[0] and (other[1], other[2]) < (one[1], one[2])):
        return other
    return one


@inline_kernel
def _drop(listed: Ints, count: int, entry: int) -> int:
    listed[entry] = listed[count - 1]
    return count - 1


@kernel
def drop_candidate(tables: Tables, opening: int, closing: int) -> None:
    """Drop the candidate of an operation whose saving was only a rounding error in the tables."""
    state = tables.state[0]
    if opening != NONE:
        tables.facilities[opening].is_open_candidate = False
        state.open_candidates = _drop(
            tables.open_candidates, state.open_candidates, _position(tables.open_candidates, opening)
        )
    else:
        tables.facilities[closing].is_close_candidate = False
        state.close_candidates = _drop(
            tables.close_candidates, state.close_candidates, _position(tables.close_candidates, closing)
        )


@inline_kernel
def _position(listed: Ints, facility: int) -> int:
    entry = 0
    while listed[entry] != facility:
        entry += 1
    return entry


@kernel
def list_affected(search: Search, opening: int, closing: int) -> int:
    """List in `affected` the clients whose terms an operation changes, and return their number.

    Reads only the clients of those facilities that have one within reach of either place.
    """
    tables = search.tables
    count = 0
    for row in range(len(tables.swaps.owner)):
        facility = tables.swaps.owner[row]
        near_opening = opening != NONE and is_near(tables.swaps, row, opening)
        near_closing = closing != NONE and is_near(tables.swaps, row, closing)
        if facility == NONE or not (near_opening or near_closing or facility == closing):
            continue
        slot = tables.facilities[facility].first
        while slot != NOBODY:
            reach = tables.clients[slot].reach
            if (
                facility == closing
                or (near_opening and distance(search.space, slot, opening) <= reach)
                or (near_closing and distance(search.space, slot, closing) <= reach)
            ):
                search.scratch.affected[count] = slot
                count += 1
            slot = tables.clients[slot].next
    return count


@kernel
def exact_saving(search: Search, opening: int, closing: int, count: int) -> tuple[float, float]:
    """What the opening saves and what the closing adds, from the affected clients rather than the sums."""
    tables = search.tables
    by_opening = -tables.charge[opening] if opening != NONE else 0.0
    by_closing = tables.facilities[closing].credit if closing != NONE else 0.0
    for slot in search.scratch.affected[:count]:
        client = search.solution.clients[slot]
        weight = search.space.clients[slot].weight
        phi = tables.facilities[client.facility].phi
        there = distance(search.space, slot, opening) if opening != NONE else math.inf
        gain = max(0.0, weight * (client.distance - there) - phi)
        by_opening += gain
        if client.facility == closing:
            by_closing -= weight * (min(there, tables.clients[slot].reach) - client.distance) + phi + gain
    return by_opening, by_closing
