"""What each event does, and when reviews are due.

Each event earns two things: credit, counted in clients to review, and budget, counted in work. A review runs when both
are positive, and pays afterwards. So small regions are reviewed at a steady pace, and large ones as often as they can
afford. Work is counted, never timed, which keeps the output the same on every run.
"""

import math

from streamer.algorithms.capacitated.neighbourhood import any_client
from streamer.algorithms.capacitated.packing import pack_one
from streamer.algorithms.capacitated.placing import cheapest_with_room
from streamer.algorithms.capacitated.prices import current_phi
from streamer.algorithms.capacitated.replacing import replace_one
from streamer.algorithms.capacitated.review import review
from streamer.algorithms.capacitated.tables import (
    NONE,
    UNLISTED,
    Search,
    all_weigh,
    close_if_empty,
    connect,
    fits,
    take_ticket,
    withdraw,
)
from streamer.algorithms.capacitated.waiting import ANYWHERE, admit_waiting, connect_or_wait, start_waiting
from streamer.core.queue import lightest_queued
from streamer.core.rules import connected_to, has_limit, may_open
from streamer.core.solution import ABSENT, NOBODY, UNREACHABLE, can_start_event, end_event, unassign
from streamer.core.space import distance
from streamer.jit.kernel import Ints, allocating_kernel, inline_kernel, kernel
from streamer.model.clients import NO_FACILITY

BUDGET_PER_EVENT = 11_000
# Fewer clients send fewer events a second, so each event may take longer. This is divided among the clients.
SHARED_BUDGET = 50_000_000
SMALL_REGION = 1000
# The work of a move grows with its facility's clients, so the budget grows with a large region too, up to a point.
CLIENTS_PER_BUDGET = 8
LARGE_REGION = 160_000
PACKING_BUDGET_PER_EVENT = 5_000
MOST_BUDGET = 100_000_000
_HALF_GOLDEN = (math.sqrt(5) - 1) / 4


@allocating_kernel
def run(search: Search, leaving: Ints, joining: Ints) -> int:
    """As `Algorithm.apply`."""
    state = search.state[0]
    for event in range(len(leaving)):
        if not can_start_event(search.solution):
            return event
        _take(search, leaving[event], joining[event])
        _earn(search)
        if state.review_credit > 0 and state.review_budget > 0:
            centre = next_centre(search)
            moved = centre != NOBODY and review(search, centre, NONE)
            if moved and _moves_may_admit(search):
                state.review_budget -= 100 * state.waiting * _queue_is_mixed(search)
                admit_waiting(search, ANYWHERE)
        while _finds_room(search):
            admit_waiting(search, ANYWHERE)
        end_event(search.solution, leaving[event], joining[event])
    return len(leaving)


@allocating_kernel
def admit_all(search: Search) -> None:
    """Connect the waiting clients that have room anywhere, then those for whom room can be made."""
    admit_waiting(search, ANYWHERE)
    while _finds_room(search):
        admit_waiting(search, ANYWHERE)


@allocating_kernel
def _finds_room(search: Search) -> bool:
    """Whether there may be new room for the queue: after a closing, by packing, or by replacing a facility."""
    state = search.state[0]
    if state.left_limit:
        state.left_limit = False
        return True
    if state.packing_budget <= 0 or lightest_queued(search.queue) == math.inf:
        return False
    if _queue_is_mixed(search) and pack_one(search):
        return True
    return not may_open(search.solution.totals[0]) and replace_one(search)


@inline_kernel
def _earn(search: Search) -> None:
    state = search.state[0]
    clients = search.solution.totals[0].connected
    budget = BUDGET_PER_EVENT + SHARED_BUDGET // max(SMALL_REGION, clients)
    budget += min(LARGE_REGION, clients) // CLIENTS_PER_BUDGET
    state.review_credit = min(state.review_credit, 0) + state.credit_per_event
    state.review_budget = min(state.review_budget + int(budget * state.effort), MOST_BUDGET)
    state.packing_budget = min(state.packing_budget + PACKING_BUDGET_PER_EVENT, MOST_BUDGET)


@kernel
def _take(search: Search, leaving: int, joining: int) -> None:
    """Apply a join, a leave or a move."""
    freed = NONE
    if joining != NOBODY:
        search.links[joining].previous = UNLISTED
        unassign(search.solution, joining, UNREACHABLE)
        take_ticket(search, joining)
    if leaving != NOBODY:
        freed = search.solution.clients[leaving].facility
        withdraw(search, leaving)
        unassign(search.solution, leaving, ABSENT)
        if joining != NOBODY and freed == NONE:  # A client that moves while it waits keeps its turn.
            search.tickets[joining] = search.tickets[leaving]
    if leaving == NOBODY:
        _place_newcomer(search, joining)
    else:
        if joining != NOBODY:
            _place_mover(search, joining, freed)
        if freed != NONE and not may_open(search.solution.totals[0]):  # The longest waiting may need another one.
            close_if_empty(search, freed)
        admit_waiting(search, ANYWHERE if search.state[0].left_limit else freed)
    if freed != NONE:
        close_if_empty(search, freed)


@inline_kernel
def _place_newcomer(search: Search, slot: int) -> None:
    """One that is on a facility already stays there until a review moves it."""
    facility = connected_to(search.space, slot)
    has_room = facility != NO_FACILITY and fits(search, facility, search.space.clients[slot].weight)
    away = distance(search.space, slot, facility) if has_room else math.inf
    if away < math.inf:
        connect(search, slot, facility, away)
    else:
        connect_or_wait(search, slot)


@inline_kernel
def _place_mover(search: Search, slot: int, old: int) -> None:
    """It keeps its facility unless another saves more than φ. If it finds no room, it queues like any other."""
    weight = search.space.clients[slot].weight
    facility, away, cost = cheapest_with_room(search, slot, NONE)
    if facility == NONE:
        start_waiting(search, slot)
        return
    staying = distance(search.space, slot, old) if old != NONE and fits(search, old, weight) else math.inf
    if weight * staying <= cost + current_phi(search):
        connect(search, slot, old, staying)
    else:
        connect(search, slot, facility, away)


@kernel
def next_centre(search: Search) -> int:
    """The client around which to review, or NOBODY if none is connected.

    Every other review is at the facility with the most overflow. The rest step through all open facilities by the
    golden ratio. Neighbours have neighbouring indices, so that spreads them evenly.
    """
    state = search.state[0]
    facilities = search.solution.facilities
    busiest = NONE
    most = 0.0
    serving = 0
    for facility in range(len(facilities)):
        search.nearby.facility[serving] = facility
        serving += facilities[facility].load > 0
        if facilities[facility].load and search.facilities[facility].overflow > most:
            busiest = facility
            most = search.facilities[facility].overflow
    if not serving:
        return NOBODY
    if busiest != NONE and state.reviews % 2:
        return any_client(search, busiest, 0)
    return any_client(search, search.nearby.facility[int(state.reviews * _HALF_GOLDEN % 1 * serving)], 0)


@inline_kernel
def _moves_may_admit(search: Search) -> bool:
    """Moves may have gathered enough room in one place. Under a limit, they may also have opened another facility."""
    return _queue_is_mixed(search) or has_limit(search.solution.totals[0])


@inline_kernel
def _queue_is_mixed(search: Search) -> bool:
    """Whether clients are queued, in a region where weights differ."""
    lightest = lightest_queued(search.queue)
    return lightest < math.inf and not all_weigh(search, lightest)
