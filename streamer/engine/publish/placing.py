"""Changing one client's published facility or its target, and listing the net change of a step."""

import math

from streamer.core.change_log import log_change, log_step
from streamer.core.rules import add_load, clear_load, could_hold, has_room, is_fixed
from streamer.core.solution import ABSENT, NOBODY, UNREACHABLE
from streamer.core.space import distance
from streamer.engine.causes import cause_of_move
from streamer.engine.publish.lobby import end_turn, take_turn
from streamer.engine.publish.move_queue import dequeue, enqueue, reorder
from streamer.engine.publish.tables import BLOCKED, DRAINED, FIXED, NONE, UNSERVED, USUAL, Tables
from streamer.jit.kernel import inline_kernel, kernel
from streamer.model.changes import (
    CLOSE,
    CONNECT,
    CUT_OFF,
    DISCONNECT,
    DRAIN,
    EXPIRED,
    FORCED,
    MAKING_ROOM,
    MOVED,
    NO_CAUSE,
    NO_EVENT,
    NO_ROOM,
    OPEN,
    OUTAGE,
    READY,
    RECONNECT,
    SETUP,
    STARTING,
    TIMED_OUT,
)


@kernel
def distance_to(tables: Tables, slot: int, facility: int) -> float:
    """One compiled copy of `distance` for the whole publisher, which is quicker to compile than one in each caller."""
    return distance(tables.space, slot, facility)


@inline_kernel
def weight_of(tables: Tables, slot: int) -> float:
    return float(tables.space.clients[slot].weight)


@inline_kernel
def is_ready(tables: Tables, facility: int) -> bool:
    """Whether a client may be sent to a facility in this step."""
    return bool(has_permit(tables, facility) and (not tables.state[0].times_starts or tables.starts[facility].is_ready))


@inline_kernel
def has_permit(tables: Tables, facility: int) -> bool:
    """Whether the limit on open facilities lets this one be open."""
    return bool(not tables.state[0].is_limited or tables.facilities[facility].has_permit)


@inline_kernel
def _stays_put(tables: Tables, slot: int) -> bool:
    """Whether a client moves only if it cannot stay."""
    state = tables.state[0]
    return bool(state.fixes_all or slot == state.arrival or is_fixed(tables.space, slot))


@inline_kernel
def _finite(dist: float) -> float:
    """A client that no longer reaches its facility leaves it within the step, and counts for nothing until then."""
    return dist if math.isfinite(dist) else 0.0


@kernel
def place(tables: Tables, slot: int, facility: int) -> None:
    """Publish a client on a facility, or as UNREACHABLE or ABSENT. Follow it with `requeue`."""
    state = tables.state[0]
    client = tables.clients[slot]
    if client.touched == NONE:
        client.touched = state.touched_clients
        state.touched_clients += 1
        touched = tables.touched_clients[client.touched]
        touched.slot = slot
        touched.before = client.facility
        touched.forced = False
    if state.has_lobby and client.facility == UNREACHABLE and facility != UNREACHABLE:
        end_turn(tables, slot)
    for sign in (-1, 1):
        index = client.facility if sign < 0 else facility
        _count(tables, slot, index, sign)
        if index >= 0:
            touch_facility(tables, index)
    state.connection_peak = max(state.connection_peak, state.connection)
    client.facility = facility


@inline_kernel
def set_target(tables: Tables, slot: int, target: int) -> None:
    client = tables.clients[slot]
    for sign in (-1, 1):
        index = client.target if sign < 0 else target
        _count_target(tables, slot, index, sign)
        if index >= 0:
            touch_facility(tables, index)
    client.target = target


@inline_kernel
def touch_facility(tables: Tables, index: int) -> None:
    if not tables.facilities[index].touched:
        tables.facilities[index].touched = True
        tables.touched_facilities[tables.state[0].touched_facilities] = index
        tables.state[0].touched_facilities += 1


@kernel
def follow_target(tables: Tables, slot: int) -> None:
    """After a client's target has been set: evict it if it cannot stay where it is, and queue its move."""
    client = tables.clients[slot]
    is_elsewhere = client.facility >= 0 and client.facility != client.target
    is_cut_off = client.target < 0 and not tables.state[0].keeps_places
    if is_elsewhere and (is_cut_off or not can_serve(tables, slot, client.facility)):
        evict(tables, slot)
    is_same = client.move != NONE and tables.moves[client.move].target == client.target
    if is_same and tables.moves[client.move].urgency > BLOCKED and urgency_of(tables, slot) > BLOCKED:
        tables.moves[client.move].urgency = urgency_of(tables, slot)
        reorder(tables, client.move)
    elif client.facility == UNREACHABLE:
        place(tables, slot, UNREACHABLE)  # Touched, it is placed before the step ends.
        if client.move != NONE:
            dequeue(tables, client.move)
    else:
        requeue(tables, slot)


@kernel
def evict(tables: Tables, slot: int) -> None:
    """Take a client off its facility. Its move to another one in this step is forced."""
    client = tables.clients[slot]
    if client.move != NONE:
        dequeue(tables, client.move)
    place(tables, slot, UNREACHABLE)
    tables.touched_clients[client.touched].forced = True


@inline_kernel
def can_serve(tables: Tables, slot: int, facility: int) -> bool:
    """Whether a facility runs, be it draining, and the client reaches it."""
    terms = tables.terms[facility]
    return bool((terms.usable or terms.draining) and distance_to(tables, slot, facility) < math.inf)


@kernel
def requeue(tables: Tables, slot: int) -> None:
    """Bring a client's waiting move into line with its facility and its target. A pointless one is dropped."""
    client = tables.clients[slot]
    since = tables.state[0].now
    detoured = False
    if client.move != NONE:
        since = tables.moves[client.move].since
        detoured = tables.moves[client.move].detoured
        dequeue(tables, client.move)
    if client.target != client.facility and max(client.target, client.facility) >= 0:
        urgency = urgency_of(tables, slot)
        enqueue(tables, slot, urgency, 0.0 if urgency == FIXED else value_of(tables, slot), since, detoured)


@inline_kernel
def urgency_of(tables: Tables, slot: int) -> int:
    facility, target = tables.clients[slot].facility, tables.clients[slot].target
    if tables.state[0].keeps_places and facility >= 0 and (_stays_put(tables, slot) or _is_no_gain(tables, target)):
        return FIXED
    if not is_ready(tables, target):
        return BLOCKED
    return UNSERVED if facility < 0 else DRAINED if tables.terms[facility].draining else USUAL


@inline_kernel
def _is_no_gain(tables: Tables, target: int) -> bool:
    """Whether the algorithm has no place for a client, although it has been given one that is really there."""
    return bool(target < 0 or tables.terms[target].draining)


@kernel
def value_of(tables: Tables, slot: int) -> float:
    """What a client's move saves, with its share of the cost of a facility that waits to close."""
    client = tables.clients[slot]
    if client.facility < 0:
        return 0.0
    source = tables.facilities[client.facility]
    nearer = distance_to(tables, slot, client.facility) - distance_to(tables, slot, client.target)
    share = 0.0 if source.target_open else tables.terms[client.facility].cost / source.clients
    return float(weight_of(tables, slot) * _finite(nearer) + share)


@inline_kernel
def target_has_room(tables: Tables, slot: int) -> bool:
    """The targets respect capacities, so there is room once nobody waits to move away, unless moves can be blocked."""
    target = tables.clients[slot].target
    if tables.facilities[target].first == NONE and not tables.state[0].has_lobby:
        return True
    return is_ready(tables, target) and has_room(tables.loads[target], weight_of(tables, slot))


@kernel
def cheapest_with_room(tables: Tables, slot: int) -> int:
    """Another facility that could take a client now, or NONE. O(facilities).

    A draining one is the last resort, and only for a client that has no facility. A client whose target is draining
    gets none: the algorithm has no place for it, so any room that it could find is promised to others. Under a
    limit on open facilities, one that the target has closed comes after those that it has open.
    """
    if not tables.state[0].keeps_places and tables.terms[tables.clients[slot].target].draining:
        return NONE
    own = tables.clients[slot].facility
    weight = weight_of(tables, slot)
    best = last_resort = NONE
    least = True, math.inf
    for index in range(len(tables.facilities)):
        row = tables.facilities[index]
        terms = tables.terms[index]
        if index == own or not (terms.usable or terms.draining) or not has_room(tables.loads[index], weight):
            continue
        is_in_use = row.is_open or row.target_open or row.clients > 0
        if not is_ready(tables, index) or (tables.state[0].times_starts and not is_in_use):
            continue
        is_stale = tables.state[0].is_limited and not row.target_open
        if is_stale and own >= 0 and row.clients < tables.facilities[own].clients:
            continue  # Or else two stale facilities could pass their clients to and fro.
        is_paid = row.clients or row.target_open or is_held(tables, index)
        cost = weight * distance_to(tables, slot, index) + (0.0 if is_paid else terms.cost)
        if terms.usable and cost < math.inf and (is_stale, cost) < least:
            best = index
            least = is_stale, cost
        elif terms.draining and cost < math.inf and own < 0:
            last_resort = index
    return last_resort if best == NONE else best


@kernel
def end_step(tables: Tables, event: int) -> None:
    """Log the net changes since the last step: opens and readies, then clients, then closes."""
    state = tables.state[0]
    _list_facilities(tables, True)
    for entry in range(state.touched_clients):
        slot = tables.touched_clients[entry].slot
        before = tables.touched_clients[entry].before
        now = tables.clients[slot].facility
        tables.clients[slot].touched = NONE
        if now == UNREACHABLE and state.has_lobby:
            take_turn(tables, slot)
        if now == before:
            continue
        if now >= 0:
            is_exempt = tables.touched_clients[entry].forced and (
                state.burst < math.inf or is_fixed(tables.space, slot)
            )
            kind = CONNECT if before < 0 else FORCED if is_exempt else RECONNECT
            log_change(tables.log, kind, slot, now, before, distance_to(tables, slot, now))
            if state.explains:
                _explain(tables, tables.touched_clients[entry].forced)
        elif now == UNREACHABLE:
            log_change(tables.log, _why_unserved(tables, slot), slot, now, before, 0.0)
        elif event == NO_EVENT or before >= 0:  # Only expiry removes a client with no event.
            log_change(tables.log, EXPIRED if event == NO_EVENT else DISCONNECT, slot, now, before, 0.0)
    _list_facilities(tables, False)
    state.touched_clients = state.touched_facilities = 0
    cost = state.opening + state.connection
    step = tables.log.steps[log_step(tables.log, cost, state.open_facilities, state.served + state.unserved)]
    step.event = event
    step.time = state.now


@kernel
def _explain(tables: Tables, is_forced: bool) -> None:
    """Give the change that has just been logged its cause."""
    change = tables.log.changes[tables.log.counts[0].changes - 1]
    slot, joined = change.slot, tables.state[0].joined
    if change.kind == CONNECT or is_forced:  # Where it goes from here is a move of its own.
        tables.causes[slot] = NO_CAUSE
    if change.kind == CONNECT:
        return
    source = tables.terms[change.previous]
    if not (source.usable or source.draining):
        change.cause = OUTAGE
    elif is_forced:
        change.cause = SETUP if joined == NOBODY else MOVED if slot == joined else MAKING_ROOM
    elif change.facility != tables.clients[slot].target:
        change.cause = MAKING_ROOM
    elif tables.causes[slot] != NO_CAUSE:
        change.cause = tables.causes[slot]
    elif source.draining:
        change.cause = DRAIN
    else:
        is_nearer = change.distance < distance_to(tables, slot, change.previous)
        change.cause = cause_of_move(is_nearer, False, not tables.facilities[change.previous].target_open)


@kernel
def _list_facilities(tables: Tables, is_open: bool) -> None:
    state = tables.state[0]
    for entry in range(state.touched_facilities):
        index = tables.touched_facilities[entry]
        row = tables.facilities[index]
        row.touched = False
        if _is_wanted(tables, index) != is_open:
            continue
        if row.is_open != is_open:
            row.is_open = is_open
            state.has_opened |= is_open
            state.open_facilities += 1 if is_open else -1
            state.opening += tables.terms[index].cost if is_open else -tables.terms[index].cost
            has_timed_out = state.times_starts and tables.starts[index].has_timed_out
            log_change(
                tables.log, OPEN if is_open else TIMED_OUT if has_timed_out else CLOSE, NOBODY, index, ABSENT, 0.0
            )
        if state.times_starts:
            _follow_start(tables, index, is_open)


@inline_kernel
def _is_wanted(tables: Tables, index: int) -> bool:
    """One that the algorithm has opened costs nothing until its first client arrives, unless none is coming.

    Where starts are timed, or there is a limit, it opens at once instead.
    """
    row = tables.facilities[index]
    terms = tables.terms[index]
    if row.clients > 0:
        return True
    if tables.state[0].is_limited:
        return bool(row.has_permit)
    if tables.state[0].times_starts:
        is_awaited = row.target_clients > 0
        if tables.state[0].keeps_places and terms.draining:  # Whoever has found another place will not come.
            is_awaited = row.first_blocked != NONE
        return bool(row.target_open or is_awaited or is_held(tables, index))
    return bool(row.target_open and (row.is_open or terms.pinned or row.target_clients == 0))


@inline_kernel
def is_held(tables: Tables, index: int) -> bool:
    return bool(tables.state[0].times_starts and tables.starts[index].is_held)


@kernel
def _follow_start(tables: Tables, index: int, is_open: bool) -> None:
    start = tables.starts[index]
    if not is_open:
        start.is_ready = start.boot_time == 0
        start.said_ready = start.has_timed_out = False
    elif not start.is_open:
        start.opened_at = tables.state[0].now
        start.is_held = start.min_open > 0
    start.is_open = is_open
    if is_open and not start.is_ready:
        start.is_held = True
    elif is_open and tables.state[0].says_ready and not start.said_ready:
        start.said_ready = True
        log_change(tables.log, READY, NOBODY, index, ABSENT, 0.0)


@kernel
def _why_unserved(tables: Tables, slot: int) -> int:
    state = tables.state[0]
    if state.times_starts and tables.clients[slot].target >= 0:
        for index in range(len(tables.facilities)):
            is_starting = tables.facilities[index].is_open and not is_ready(tables, index)
            if (
                is_starting
                and could_hold(tables.loads[index], weight_of(tables, slot))
                and can_serve(tables, slot, index)
            ):
                return STARTING
    for index in range(len(tables.facilities) if state.capacitated or state.is_limited else 0):
        if can_serve(tables, slot, index):
            return NO_ROOM
    return CUT_OFF


@kernel
def recount(tables: Tables) -> None:
    """Work out every count, load and cost from the clients' facilities and targets. O(clients)."""
    state = tables.state[0]
    state.served = state.unserved = state.open_facilities = 0
    state.opening = state.connection = 0.0
    for index in range(len(tables.facilities)):
        row = tables.facilities[index]
        row.clients = row.fixed_clients = row.target_clients = 0
        clear_load(tables.loads[index])
        clear_load(tables.target_loads[index])
        state.open_facilities += row.is_open
        state.opening += tables.terms[index].cost if row.is_open else 0.0
    for slot in range(len(tables.clients)):
        _count(tables, slot, tables.clients[slot].facility, 1)
        _count_target(tables, slot, tables.clients[slot].target, 1)
    state.connection_peak = state.connection


@inline_kernel
def _count(tables: Tables, slot: int, facility: int, sign: int) -> None:
    state = tables.state[0]
    if facility >= 0:
        tables.facilities[facility].clients += sign
        tables.facilities[facility].fixed_clients += sign * (state.fixes_all or is_fixed(tables.space, slot))
        add_load(tables.loads[facility], weight_of(tables, slot), sign)
        state.connection += sign * weight_of(tables, slot) * _finite(distance_to(tables, slot, facility))
        state.served += sign
    elif facility == UNREACHABLE:
        state.unserved += sign


@inline_kernel
def _count_target(tables: Tables, slot: int, target: int, sign: int) -> None:
    if target >= 0:
        tables.facilities[target].target_clients += sign
        add_load(tables.target_loads[target], weight_of(tables, slot), sign)
