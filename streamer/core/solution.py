"""An algorithm's solution, its true cost, and the net change of each event.

An algorithm calls `assign` and `set_open` as often and in whatever order it likes, then `end_event`. A move that the
same event undoes is never published.
"""

from typing import NamedTuple

import numpy as np

from streamer.core.change_log import HELD, ChangeLog, can_start_step, empty_log, log_change, log_step, resized
from streamer.core.rules import NO_LIMIT
from streamer.jit.kernel import Ints, Records, grown, inline_kernel, kernel, records
from streamer.jit.tuples import by_reference
from streamer.model.changes import CLOSE, CONNECT, CUT_OFF, DISCONNECT, NO_ROOM, OPEN, RECONNECT

NOBODY = -1  # no slot
UNREACHABLE, ABSENT = -1, -2  # in place of a client's facility

# A running sum is recomputed once it falls below this share of its peak, before its rounding errors can show.
COLLAPSE = 1e-4


@by_reference
class Solution(NamedTuple):
    """The open facilities, each client's facility, and the changes that the engine has not yet collected."""

    # By slot: facility (or UNREACHABLE, ABSENT), distance, and weighted distance as `cost`. A client that waits for
    # room is UNREACHABLE too, with `waiting` set.
    clients: Records
    # By index: cost, capacity, pinned, is_open, and clients counted as `load`. One that is down, removed or `draining`
    # is not `usable`, and then not `pinned` either.
    facilities: Records
    totals: Records  # one row: opening, connection, connected, unreachable, open_facilities and its limit, max_open
    touched_clients: Ints
    touched_facilities: Ints
    log: ChangeLog


def empty_solution(max_open: int | None = None) -> Solution:
    f8, i4, i8, flag = np.float64, np.int32, np.int64, np.bool_
    solution = Solution(
        clients=records(0, facility=i4, published=i4, distance=f8, cost=f8, touched=flag, waiting=flag),
        facilities=records(
            0,
            cost=f8,
            capacity=f8,
            load=i4,
            **dict.fromkeys(("pinned", "usable", "draining", "is_open", "published", "touched"), flag),
        ),
        totals=records(
            1,
            **dict.fromkeys(("opening", "connection", "opening_peak", "connection_peak"), f8),
            **dict.fromkeys(("connected", "unreachable", "open_facilities", "max_open"), i8),
            **dict.fromkeys(("touched_clients", "touched_facilities"), i8),
        ),
        touched_clients=np.zeros(0, np.int32),
        touched_facilities=np.zeros(0, np.int32),
        log=empty_log(),
    )
    solution.totals["max_open"] = min(max_open or NO_LIMIT, NO_LIMIT)
    return solution


def with_room(solution: Solution, slots: int, facilities: int) -> Solution:
    """The solution with absent clients and closed facilities added. Call it between events, with no change waiting."""
    clients = grown(solution.clients, slots)
    clients["facility"][len(solution.clients) :] = clients["published"][len(solution.clients) :] = ABSENT
    rows = grown(solution.facilities, facilities)
    rows["capacity"][len(solution.facilities) :] = np.inf
    return Solution(
        clients=clients,
        facilities=rows,
        totals=solution.totals,
        touched_clients=np.zeros(slots, np.int32),
        touched_facilities=np.zeros(facilities, np.int32),
        log=resized(solution.log, HELD + slots + facilities, HELD),  # The last event may change everything.
    )


@inline_kernel
def can_start_event(solution: Solution) -> bool:
    """Whether another event may start before the engine empties the log."""
    return can_start_step(solution.log)


@inline_kernel
def assign(solution: Solution, slot: int, facility: int, distance: float, weight: float) -> None:
    """Put a client on a facility, at its true distance. O(1)."""
    client = solution.clients[slot]
    totals = solution.totals[0]
    if not client.touched:
        client.touched = True
        solution.touched_clients[totals.touched_clients] = slot
        totals.touched_clients += 1
    _count(solution, client.facility, -1)
    _count(solution, facility, 1)
    totals.connection += distance * weight - client.cost
    totals.connection_peak = max(totals.connection_peak, totals.connection)
    client.facility = facility
    client.distance = distance
    client.cost = distance * weight


@inline_kernel
def unassign(solution: Solution, slot: int, status: int) -> None:
    """Record that a client has left (ABSENT), or is live with nowhere to go (UNREACHABLE)."""
    assign(solution, slot, status, 0.0, 0.0)


@inline_kernel
def _count(solution: Solution, facility: int, step: int) -> None:
    if facility >= 0:
        solution.facilities[facility].load += step
        solution.totals[0].connected += step
    elif facility == UNREACHABLE:
        solution.totals[0].unreachable += step


@kernel
def set_open(solution: Solution, index: int, is_open: bool) -> None:
    """Open or close a real facility, if it is not so already. O(1)."""
    facility = solution.facilities[index]
    totals = solution.totals[0]
    if facility.is_open == is_open:
        return
    if not facility.touched:
        facility.touched = True
        solution.touched_facilities[totals.touched_facilities] = index
        totals.touched_facilities += 1
    facility.is_open = is_open
    totals.open_facilities += 1 if is_open else -1
    totals.opening += facility.cost if is_open else -facility.cost
    totals.opening_peak = max(totals.opening_peak, totals.opening)


@inline_kernel
def true_cost(solution: Solution) -> float:
    """Opening plus connection cost. O(1), except when a sum has collapsed and is recomputed."""
    totals = solution.totals[0]
    if totals.opening < COLLAPSE * totals.opening_peak:
        recount_opening(solution)
    if totals.connection < COLLAPSE * totals.connection_peak:
        recount_connection(solution)
    return float(totals.opening + totals.connection)


@kernel
def recount_opening(solution: Solution) -> None:
    total = 0.0
    for facility in solution.facilities:
        total += facility.cost if facility.is_open else 0.0
    solution.totals[0].opening = solution.totals[0].opening_peak = total


@kernel
def recount_connection(solution: Solution) -> None:
    total = 0.0
    for slot in range(len(solution.clients) if solution.totals[0].connected else 0):
        total += solution.clients[slot].cost
    solution.totals[0].connection = solution.totals[0].connection_peak = total


@kernel
def end_event(solution: Solution, left: int, joined: int) -> None:
    """Log the event's net changes: opens, then clients, then closes. Costs the number of things touched.

    `left` and `joined` are the event's slots or NOBODY. When both are slots they are one client, which moved.
    """
    totals = solution.totals[0]
    if left != NOBODY and joined != NOBODY:
        solution.clients[joined].published = solution.clients[left].published
        solution.clients[left].published = ABSENT
    _publish_facilities(solution, True)
    for entry in range(totals.touched_clients):
        _publish_client(solution, solution.touched_clients[entry])
    _publish_facilities(solution, False)
    totals.touched_clients = totals.touched_facilities = 0
    log_step(solution.log, true_cost(solution), totals.open_facilities, totals.connected + totals.unreachable)


@inline_kernel
def _publish_facilities(solution: Solution, is_open: bool) -> None:
    for entry in range(solution.totals[0].touched_facilities):
        index = solution.touched_facilities[entry]
        facility = solution.facilities[index]
        facility.touched = False
        if facility.is_open == is_open and facility.published != is_open:
            facility.published = is_open
            log_change(solution.log, OPEN if is_open else CLOSE, NOBODY, index, ABSENT, 0.0)
            if solution.log.counts[0].fills_at_facility:
                solution.log.counts[0].is_full = True


@inline_kernel
def _publish_client(solution: Solution, slot: int) -> None:
    client = solution.clients[slot]
    previous = client.published
    now = client.facility
    client.published = now
    client.touched = False
    if now == previous or (now == ABSENT and previous == UNREACHABLE):
        return
    kind = RECONNECT if previous >= 0 else CONNECT
    if now == ABSENT:
        kind = DISCONNECT
    elif now == UNREACHABLE:
        kind = NO_ROOM if client.waiting else CUT_OFF
    log_change(solution.log, kind, slot, now, previous, client.distance)
