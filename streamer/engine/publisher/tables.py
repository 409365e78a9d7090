"""The publisher's arrays."""

from typing import NamedTuple

import numpy as np

from streamer.algorithms.kernel import Ints, Records, inline_kernel, records
from streamer.algorithms.kernel_tuples import by_reference
from streamer.algorithms.solution import ABSENT, CAPACITY_SLACK

NONE = -1  # no move, no facility, or no entry

# A waiting move's urgency, which comes before its value.
PARKED = 0  # It needs more moves at once than the burst allows, so all others go first.
USUAL = 1
DRAINED = 2  # Its client is on a draining facility.
UNSERVED = 3  # Its client has no facility until room is made.

NO_CHANGES = records(
    0,
    **dict.fromkeys(("event", "kind", "slot", "facility", "previous"), np.int32),
    distance=np.float64,
    time=np.float64,
    step=np.int64,
)


@by_reference
class Tables(NamedTuple):
    """What has been published, what the algorithm wants, and the moves that lie between the two."""

    # By slot: the published `facility` and the `target` (or UNREACHABLE, ABSENT), and the client's row in `moves` and
    # in `touched_clients` (or NONE).
    clients: Records
    weights: Records  # the space's rows of clients
    # `clients` and `load` are of the published clients. `first` and `last` are of its list of moves away, oldest first.
    facilities: Records
    moves: Records  # A free row has no slot, and `next` links it to the next free one.
    heap: Ints  # the waiting moves, best first
    group: Ints  # moves that are released together
    touched_clients: Records  # since the last records were listed, with the facility that each had `before`
    touched_facilities: Ints
    changes: Records  # as the solution's, with the `time` and the number of the `step` that made each
    state: Records  # one row


def empty_tables(weights: Records) -> Tables:
    f8, i4, i8, flag = np.float64, np.int32, np.int64, np.bool_
    state = records(
        1,
        **dict.fromkeys(
            ("now", "rate", "burst", "tokens", "tokens_at", "opening", "connection", "connection_peak"), f8
        ),
        **dict.fromkeys(("waiting", "moves_used", "free_move", "next_ticket", "retries", "spent", "visit"), i8),
        **dict.fromkeys(("unserved", "draining", "touched_clients", "touched_facilities", "changes", "step"), i8),
        open_facilities=i8,
        capacitated=flag,
    )
    state["free_move"] = NONE
    return Tables(
        clients=records(0, facility=i4, target=i4, move=i4, touched=i4),
        weights=weights,
        facilities=records(
            0,
            **dict.fromkeys(("cost", "capacity", "load", "target_load", "load_change"), f8),
            visit=i8,
            **dict.fromkeys(("clients", "target_clients", "first", "last", "cursor"), i4),
            **dict.fromkeys(("pinned", "usable", "draining", "is_open", "target_open", "touched"), flag),
        ),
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
        touched_clients=records(0, slot=i4, before=i4, forced=flag),
        touched_facilities=np.zeros(0, np.int32),
        changes=NO_CHANGES,
        state=state,
    )


def with_room(tables: Tables, slots: int, facilities: int) -> Tables:
    """The tables with absent clients and closed facilities added. Call it between steps."""
    state = tables.state[0]
    if (held := len(tables.clients)) < slots:
        tables = tables._replace(
            clients=_extended(tables.clients, slots),
            moves=_extended(tables.moves[: state["moves_used"]], slots),
            heap=_extended(tables.heap[: state["waiting"]], slots),
            group=np.zeros(slots, np.int32),
            touched_clients=np.zeros(slots, tables.touched_clients.dtype),
        )
        tables.clients[held:] = (ABSENT, ABSENT, NONE, NONE)
    if (held := len(tables.facilities)) < facilities:
        rows = _extended(tables.facilities, facilities)
        rows["first"][held:] = rows["last"][held:] = NONE
        tables = tables._replace(facilities=rows, touched_facilities=np.zeros(facilities, np.int32))
    return tables


def _extended(used: Records, rows: int) -> Records:
    """The added rows take no memory until they are written."""
    larger = np.zeros(rows, used.dtype)
    larger[: len(used)] = used
    return larger


@inline_kernel
def fits(load: float, capacity: float) -> bool:
    return load <= capacity * (1 + CAPACITY_SLACK)
