"""The publisher's arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.core.change_log import ChangeLog, empty_log
from streamer.core.queue import Queue, Tickets, empty_queue
from streamer.core.rules import LOAD_COLUMNS
from streamer.core.solution import ABSENT, NOBODY
from streamer.core.space import Space
from streamer.jit.kernel import Flags, Ints, Records, grown, records
from streamer.jit.tuples import by_reference

NONE = -1  # no move, no facility, or no entry
NO_TURN = 0

# A waiting move's urgency, which comes before its value.
FIXED = -2  # Its client stays where it is. It is in no list and is never released. Its target may be UNREACHABLE.
BLOCKED = (
    -1
)  # Its target is not ready or may not open, or is full and nobody can leave it yet. It waits until that changes.
PARKED = 0  # It needs more moves at once than the burst allows, so all others go first.
USUAL = 1
DRAINED = 2  # Its client is on a draining facility.
UNSERVED = 3  # Its client has no facility until room is made.


@by_reference
class Tables(NamedTuple):
    """What has been published, what the algorithm wants, and the moves that lie between the two."""

    # These three are the algorithm's. Of `terms`, its solution's facilities, only what events set is read.
    space: Space
    terms: Records
    tickets: Tickets
    # By slot: the published `facility` and the `target` (or UNREACHABLE, ABSENT), and the client's row in `moves` and
    # in `touched_clients` (or NONE).
    clients: Records
    # `clients` counts the published clients, and `fixed_clients` those among them. `first` and `last` are of the list
    # of moves away from it, oldest first. A blocked move is in its target's list instead, from `first_blocked` to
    # `last_blocked`. Unless it has been `detoured`, it counts among its source's `blocked_leavers`.
    facilities: Records
    starts: Records  # by facility, if `state.times_starts`: see `starts.NO_STARTS`
    loads: Records  # by facility, of its published clients
    target_loads: Records  # of those whose target it is
    drains: Ints  # the draining facilities
    queue: Queue  # for room on them
    is_queued: Flags  # by slot
    lobby: Queue
    turns: Records  # by slot, if `state.has_lobby`: a client's `turn`, and whether it `is_in_lobby`
    causes: NDArray[np.int8]  # by slot, with --explain: why its waiting move was asked for
    moves: Records  # A free row has no slot, and `next` links it to the next free one.
    heap: Ints  # the waiting moves, best first
    group: Ints  # moves that are released together
    displaced: Records  # the `slot` and new `facility` of those who make room for a fixed client in the next step
    touched_clients: Records  # in the step under way, with the facility that each had `before`
    touched_facilities: Ints
    log: ChangeLog
    state: Records  # one row


def empty_tables(space: Space, terms: Records, starts: Records) -> Tables:
    f8, i4, i8, flag = np.float64, np.int32, np.int64, np.bool_
    state = records(
        1,
        **dict.fromkeys(("now", "rate", "burst", "tokens", "tokens_at"), f8),
        **dict.fromkeys(("opening", "connection", "connection_peak"), f8),
        **dict.fromkeys(("waiting", "moves_used", "free_move", "next_ticket", "retries", "spent", "visit"), i8),
        **dict.fromkeys(("open_facilities", "served", "unserved", "queued", "in_lobby", "last_turn"), i8),
        **dict.fromkeys(("touched_clients", "touched_facilities"), i8),
        **dict.fromkeys(("capacitated", "times_starts", "says_ready", "has_lobby"), flag),
        **dict.fromkeys(("arrival", "displaced", "joined"), i8),
        **dict.fromkeys(("is_timed", "keeps_places", "fixes_all", "explains"), flag),
        **dict.fromkeys(("max_open", "permits"), i8),
        **dict.fromkeys(("is_limited", "wants_permit", "stops_at_opening", "has_opened"), flag),
    )
    state["free_move"] = NONE
    state["arrival"] = NOBODY
    tickets = np.zeros(0, np.int64)
    return Tables(
        space=space,
        terms=terms,
        tickets=tickets,
        clients=records(0, facility=i4, target=i4, move=i4, touched=i4),
        facilities=records(
            0,
            **dict.fromkeys(("load_change", "visit"), i8),
            **dict.fromkeys(
                (
                    "clients",
                    "fixed_clients",
                    "target_clients",
                    "first",
                    "last",
                    "first_blocked",
                    "last_blocked",
                    "blocked_leavers",
                    "cursor",
                ),
                i4,
            ),
            **dict.fromkeys(("is_open", "target_open", "has_permit", "touched"), flag),
        ),
        starts=starts,
        loads=records(0, **LOAD_COLUMNS),
        target_loads=records(0, **LOAD_COLUMNS),
        drains=np.flatnonzero(terms["draining"]).astype(np.int32),
        queue=empty_queue(tickets, 0, 0),
        is_queued=np.zeros(0, flag),
        lobby=empty_queue(tickets, 0, 0),
        turns=records(0, turn=i8, is_in_lobby=flag),
        causes=np.zeros(0, np.int8),
        moves=records(
            0,
            value=f8,
            since=f8,
            ticket=i8,
            **dict.fromkeys(("slot", "source", "target", "position", "previous", "next"), i4),
            urgency=np.int8,
            detoured=flag,
        ),
        heap=np.zeros(0, np.int32),
        group=np.zeros(0, np.int32),
        displaced=records(0, slot=i4, facility=i4),
        touched_clients=records(0, slot=i4, before=i4, forced=flag),
        touched_facilities=np.zeros(0, np.int32),
        log=empty_log(),
        state=state,
    )


def with_room(tables: Tables, slots: int, facilities: int) -> Tables:
    """The tables with absent clients and closed facilities added. Call it between steps."""
    if (held := len(tables.clients)) < slots:
        state = tables.state[0]
        tables = tables._replace(
            clients=grown(tables.clients, slots),
            is_queued=grown(tables.is_queued, slots),
            turns=grown(tables.turns, slots if state["has_lobby"] else 0),
            causes=grown(tables.causes, slots if state["explains"] else 0),
            moves=grown(tables.moves[: state["moves_used"]], slots),  # The added rows take no memory until written.
            heap=grown(tables.heap[: state["waiting"]], slots),
            group=np.zeros(slots, np.int32),
            touched_clients=np.zeros(slots, tables.touched_clients.dtype),
        )
        tables.clients[held:] = (ABSENT, ABSENT, NONE, NONE)
    if (held := len(tables.facilities)) < facilities:
        tables = tables._replace(
            facilities=grown(tables.facilities, facilities),
            loads=grown(tables.loads, facilities),
            target_loads=grown(tables.target_loads, facilities),
            touched_facilities=np.zeros(facilities, np.int32),
        )
        for end in ("first", "last", "first_blocked", "last_blocked"):
            tables.facilities[end][held:] = NONE
    return tables
