"""What a limit on open facilities adds to the search: clients that wait, and closings that do not pay.

A client waits if it reaches a working facility but no open one. It is admitted as soon as one opening, or one swap that
cuts nobody off, can serve it. No choice here depends on a slot or on the order of a list, as those differ with batch
sizes and restarts.
"""

import math

from streamer.algorithms.local_search.nearest import two_nearest
from streamer.algorithms.local_search.pricing import closing_saving
from streamer.algorithms.local_search.swap_table import NONE, extra_of
from streamer.algorithms.local_search.tables import LimitedSearch, Search, Tables, farthest_reach
from streamer.core.rules import may_open
from streamer.core.solution import NOBODY, UNREACHABLE
from streamer.core.space import distance, within
from streamer.jit.kernel import inline_kernel, kernel, only_for

_CANNOT_OPEN = -2  # in place of the facility that a wanted one `replaces`, beside NONE if it needs to replace none


@only_for(LimitedSearch)
@kernel
def start_waiting(search: Search, slot: int) -> None:
    """For a client that reaches no open facility, before the solution says so. It has a turn even if it cannot wait."""
    tables = search.tables
    client = search.solution.clients[slot]
    if client.facility != UNREACHABLE:
        tables.turns[slot] = tables.state[0].turn
    reached = search.scratch.found.facility[: within(search.space, slot, math.inf, search.scratch.found)]
    for facility in reached:
        client.waiting |= search.solution.facilities[facility].usable
    if client.waiting:
        tables.state[0].waiting += 1
        for facility in reached:
            tables.state[0].wants_more |= tables.wanted[facility].clients == 0
            tables.wanted[facility].clients += 1


@only_for(LimitedSearch)
@kernel
def stop_waiting(search: Search, slot: int) -> None:
    search.solution.clients[slot].waiting = False
    search.tables.state[0].waiting -= 1
    for facility in search.scratch.found.facility[: within(search.space, slot, math.inf, search.scratch.found)]:
        search.tables.wanted[facility].clients -= 1


@only_for(LimitedSearch, otherwise=0)
@kernel
def list_admitted(search: Search, opening: int, count: int) -> int:
    """Add the waiting clients that reach a facility to the first `count` of `affected`, and return the new count."""
    slot = search.tables.facilities[UNREACHABLE].first
    while slot != NOBODY:
        if distance(search.space, slot, opening) < math.inf:
            search.scratch.affected[count] = slot
            count += 1
        slot = search.tables.clients[slot].next
    return count


@kernel
def best_admission(search: Search) -> tuple[int, int]:
    """The opening and the closing that admit the client who has waited longest, of those who can be; or NONE twice.

    It looks at the waiting clients only if one can be admitted, and at an open facility only if something has changed.
    """
    tables = search.tables
    wanted = tables.wanted
    is_free = may_open(search.solution.totals[0])
    count = 0
    for facility in range(len(wanted)):
        is_wanted = wanted[facility].clients > 0 and tables.charge[facility] < math.inf
        wanted[facility].replaces = NONE if is_wanted and is_free else _CANNOT_OPEN
        wanted[count].listed = facility
        count += is_wanted
    if not (is_free or _find_swaps(search, count)):
        tables.state[0].wants_more = False
        return NONE, NONE
    opening = _wanted_longest(search)
    return opening, NONE if opening == NONE else int(wanted[opening].replaces)


@inline_kernel
def _find_swaps(search: Search, count: int) -> bool:
    """Set what each of so many listed facilities best `replaces`. Returns whether any can replace one."""
    tables = search.tables
    has_found = False
    for closing in tables.swaps.owner:
        if closing == NONE or search.solution.facilities[closing].pinned:
            continue
        if tables.state[0].wants_more or tables.facilities[closing].is_close_candidate:
            for entry in range(_keep_replacements(search, closing, count)):
                _offer_swap(tables, tables.wanted[entry].listed, closing)
                has_found = True
    return has_found


@inline_kernel
def _keep_replacements(search: Search, closing: int, count: int) -> int:
    """Move to the front the listed facilities that would leave no client of `closing` unserved, and count them."""
    wanted = search.tables.wanted
    slot = _next_dependant(search, search.tables.facilities[closing].first)
    while slot != NOBODY:
        for entry in range(count - 1, -1, -1):
            if distance(search.space, slot, wanted[entry].listed) == math.inf:
                count -= 1
                wanted[entry].listed, wanted[count].listed = wanted[count].listed, wanted[entry].listed
        slot = _next_dependant(search, search.tables.clients[slot].next) if count else NOBODY
    return count


@inline_kernel
def _offer_swap(tables: Tables, opening: int, closing: int) -> None:
    rival = tables.wanted[opening].replaces
    if rival == _CANNOT_OPEN or _swap_loss(tables, opening, closing) < _swap_loss(tables, opening, rival):
        tables.wanted[opening].replaces = closing


@inline_kernel
def _swap_loss(tables: Tables, opening: int, closing: int) -> tuple[float, int]:
    """What the closing adds to the cost of the opening, and then its index, to break ties."""
    return -closing_saving(tables, closing) - extra_of(tables.swaps, tables.facilities[closing].row, opening), closing


@inline_kernel
def _wanted_longest(search: Search) -> int:
    """Of the facilities that can open: for the earliest turn, the one that admits most clients, then the cheapest."""
    tables = search.tables
    found = search.scratch.found
    best = (tables.state[0].turn + 1, 0, math.inf, NONE)
    slot = tables.facilities[UNREACHABLE].first
    while slot != NOBODY:
        for entry in range(within(search.space, slot, math.inf, found) if tables.turns[slot] <= best[0] else 0):
            facility = int(found.facility[entry])
            if tables.wanted[facility].replaces != _CANNOT_OPEN:
                alone = tables.charge[facility] + search.space.clients[slot].weight * found.distance[entry]
                rank = (tables.turns[slot], -int(tables.wanted[facility].clients), alone, facility)
                best = rank if rank < best else best
        slot = tables.clients[slot].next
    return best[3]


@kernel
def least_needed(search: Search) -> int:
    """The facility whose closing loses least, and if possible cuts nobody off. NONE if all open ones are pinned."""
    best = (True, math.inf, NONE)
    for owner in search.tables.swaps.owner:
        facility = int(owner)
        if facility != NONE and not search.solution.facilities[facility].pinned:
            loss = -closing_saving(search.tables, facility)
            if (False, loss, facility) < best:
                rank = (_next_dependant(search, search.tables.facilities[facility].first) != NOBODY, loss, facility)
                best = rank if rank < best else best
    return best[2]


@kernel
def _next_dependant(search: Search, slot: int) -> int:
    """The first client of a list, from this one on, that reaches no open facility but its own; or NOBODY."""
    while slot != NOBODY:
        client = search.solution.clients[slot]
        farthest = farthest_reach(search.tables, client.facility, client.distance, search.space.clients[slot].weight)
        may_depend = search.tables.clients[slot].reach >= farthest
        if may_depend and two_nearest(search.space, search.opened, search.scratch, slot)[2] == math.inf:
            break
        slot = search.tables.clients[slot].next
    return slot
