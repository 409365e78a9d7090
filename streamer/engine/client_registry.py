"""Which client has which slot, and what a batch's joins and leaves ask of the algorithm."""

from array import array
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamer.algorithms.kernel import Floats, Ints, Records, inline_kernel, kernel
from streamer.algorithms.solution import NOBODY
from streamer.engine.client_locations import ClientLocations, Numbering
from streamer.engine.id_index import IdIndex
from streamer.engine.packed_ids import Ids
from streamer.model import limits
from streamer.model.errors import EventError, StateError
from streamer.model.event_columns import HEARTBEAT, INVALID, JOIN, LEAVE, NAMED_JOIN, SKIPPED, EventColumns
from streamer.model.events import Join, Leave
from streamer.model.outcome import DROPPED_DISTANCES, OTHER_TYPE, Reject
from streamer.model.stored import ClientColumns

_APPLIED, _IGNORED, _INVALID, _OVER_LIMIT, _CANNOT_LEAVE = range(5)
_ROW = np.dtype([(column, np.int32) for column in ("kind", "first_row", "slot", "outcome", "leaving", "joining")])


@dataclass
class EventResults:
    """What became of a batch's events."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    rejects: list[Reject] = field(default_factory=list)
    notices: Counter[str] = field(default_factory=Counter)
    stale_sessions: int = 0

    def reject(self, position: int, event_type: str, reason: str) -> None:
        self.counts[event_type, "rejected"] += 1
        self.rejects.append(Reject(position, reason))


class Steps(NamedTuple):
    """The events that change something. A move has both slots, and a join or a leave has NOBODY for one."""

    positions: Ints
    leaving: Ints
    joining: Ints
    slots: Ints  # for every event, changing or not: the slot that its client took or had, or NOBODY


NO_STEPS = Steps(*[np.zeros(0, np.int32)] * 4)


class ClientRegistry:
    """The live clients by id. A client's slot is its row in the arrays of the space and the solution."""

    def __init__(self, locations: ClientLocations, refusals: Mapping[str, str]) -> None:
        """`refusals` says why the algorithm takes no "leave" or no "distances", if so."""
        self._locations = locations
        self._refusals = refusals
        self.index = IdIndex()
        self._free = array("i")  # a stack of slots
        self._slots_used = 0

    def restore(self, clients: ClientColumns) -> None:
        self._slots_used = int(clients.slots.max(initial=-1)) + 1
        self._locations.write(clients)
        self.index.set_ids(clients.slots, Ids.of(clients.ids), self._slots_used)
        self.index.update(np.full_like(clients.slots, NOBODY), clients.slots)
        if self.index.has_duplicates():
            raise StateError("the stored state is damaged (a client is there twice): restore it from a copy")
        self._free_slots(np.setdiff1d(np.arange(self._slots_used), clients.slots, assume_unique=True)[::-1])

    def slot_of(self, client: str) -> int:
        """KeyError for one that is not live."""
        if (slot := int(self.index.find(Ids.of([client]))[0])) == NOBODY:
            raise KeyError(client)
        return slot

    def register(self, events: EventColumns, first: int, results: EventResults) -> Steps:
        """Give slots to the clients that join, and write them into the space.

        `events` hold no facility event, and begin at position `first` of their batch.
        """
        ids = Ids.of(events.clients)
        numbering = Numbering()
        rows = _rows(events, ids, self.index.find(ids))
        join_keys, faults = self._join_keys(events, rows, numbering)
        live_keys = np.empty_like(join_keys)
        live = rows["first_row"][(rows["kind"] == JOIN) & (rows["slot"] != NOBODY)]
        live_keys[live] = self._locations.stored_join_keys(rows["slot"][live], numbering)

        free_slots = self._next_slots(int(np.count_nonzero(rows["kind"] == JOIN)))
        room = limits.LIVE_CLIENTS - self.index.count
        self._take_slots(_classify(rows, join_keys, live_keys, free_slots, room, "leave" not in self._refusals))
        self._report(events, first, rows, faults, results)

        applied = np.flatnonzero(rows["outcome"] == _APPLIED)
        joined = np.flatnonzero(rows["joining"] != NOBODY)
        slots = rows["joining"][joined]
        self._locations.write(self._locations.columns(slots, join_keys[joined], numbering))
        self.index.set_ids(slots, ids._replace(rows=ids.rows.take(joined)), self._slots_used)
        own_slots = np.where(rows["joining"] == NOBODY, rows["leaving"], rows["joining"])
        steps = Steps((first + applied).astype(np.int32), rows["leaving"][applied], rows["joining"][applied], own_slots)
        self.index.update(steps.leaving, steps.joining)
        return steps

    def register_single(self, event: Join | Leave) -> Ints | None:
        """The slots that leave and join, or None for an event that needs the checks of `register`."""
        ids = Ids.of([event.client])
        step = np.full(2, NOBODY, np.int32)
        step[:1] = self.index.find(ids)
        is_live = step[0] != NOBODY
        if is_live and "leave" in self._refusals:
            return None
        if isinstance(event, Join):
            join_key = self._locations.single_join_key(event)
            if join_key is None or self.index.count >= limits.LIVE_CLIENTS:
                return None
            if is_live and self._locations.stored_join_keys(step[:1], Numbering()).tolist() == [join_key]:
                return None
            step[1] = slot = self._free[-1] if self._free else self._slots_used
            self._take_slots(1)
            self._locations.write_single(slot, join_key)
            self.index.set_ids(step[1:], ids, self._slots_used)
        elif not is_live:
            return None
        self.index.update(step[:1], step[1:])
        return step

    def release(self, slots: Ints) -> None:
        """Free the slots of clients that left, once their changes have been given their ids."""
        self.index.forget(slots)
        self._free_slots(slots)

    def _join_keys(self, events: EventColumns, rows: Records, numbering: Numbering) -> tuple[Floats, dict[int, str]]:
        """Each join's key, and the errors by row. A NAMED_JOIN whose place is found becomes a JOIN in `rows`."""
        found = {}
        faults = {}
        for row in events.positions_of(NAMED_JOIN):
            if not isinstance(given := events.details[row], str) and "distances" in self._refusals:
                faults[row] = f"distances: {self._refusals['distances']}"
                continue
            if events.lenient and isinstance(given, dict) and (unknown := self._locations.unknown_facilities(given)):
                events.notices[DROPPED_DISTANCES] += len(unknown)
                given = {name: distance for name, distance in given.items() if name not in unknown}
            try:
                found[row] = self._locations.resolve(given, numbering)
            except EventError as error:
                faults[row] = str(error)
        join_keys = self._locations.join_keys(events.weights, events.points)
        if found:
            rows["kind"][list(found)] = JOIN
            join_keys[list(found), 1:] = list(found.values())
        return join_keys, faults

    def _report(
        self, events: EventColumns, first: int, rows: Records, faults: dict[int, str], results: EventResults
    ) -> None:
        leaves = rows["kind"] == LEAVE
        was_live = rows["leaving"] != NOBODY
        applied = rows["outcome"] == _APPLIED
        ignored = rows["outcome"] == _IGNORED
        ignored[[row for row in np.flatnonzero(ignored & leaves).tolist() if events.details[row]]] = False
        skipped = rows["kind"] == SKIPPED
        heartbeats = rows["kind"] == HEARTBEAT
        for key, counted in (
            (("join", "applied"), applied & ~was_live),
            (("move", "applied"), applied & was_live & ~leaves),
            (("leave", "applied"), applied & leaves),
            (("join", "ignored"), ignored & ~leaves),
            (("leave", "ignored"), ignored & leaves),
            (("heartbeat", "applied"), heartbeats & was_live),
            (("heartbeat", "ignored"), heartbeats & ~was_live),
            ((OTHER_TYPE, "ignored"), skipped),
        ):
            results.counts[key] += int(np.count_nonzero(counted))
        for row in np.flatnonzero(~(applied | ignored | skipped | heartbeats)).tolist():
            kind = int(rows["kind"][row])
            outcome = int(rows["outcome"][row])
            if kind == INVALID:
                why = events.details[row].type, events.details[row].reason
            elif outcome == _IGNORED:  # a leave with a `reason_if_unknown`
                why = "leave", events.details[row]
            elif kind == LEAVE:
                why = "leave", f"type: {self._refusals['leave']}"
            elif outcome == _CANNOT_LEAVE:
                why = "move", f"client: is live at another place or weight, and {self._refusals['leave']}"
            elif outcome == _OVER_LIMIT:
                why = "join", f"client: the limit of {limits.LIVE_CLIENTS} live clients in a region is reached"
            else:
                why = "move" if was_live[row] else "join", faults[row]
            results.reject(first + row, *why)

    def _next_slots(self, count: int) -> Ints:
        """The slots that would be taken, in order: those freed last, then new ones."""
        freed = np.array(self._free[max(0, len(self._free) - count) :], np.int32)[::-1]
        return np.concatenate([freed, self._slots_used + np.arange(count - len(freed), dtype=np.int32)])

    def _take_slots(self, count: int) -> None:
        self._slots_used += max(0, count - len(self._free))
        del self._free[max(0, len(self._free) - count) :]

    def _free_slots(self, slots: Ints) -> None:
        self._free.frombytes(slots.astype(np.intc).tobytes())


def _rows(events: EventColumns, ids: Ids, slots: Ints) -> Records:
    """One row for each event. `first_row` is the same client's first, whose `slot` tracks it through the batch."""
    rows = np.zeros(len(slots), _ROW)
    rows["first_row"] = ids.first_occurrences()
    rows["kind"] = events.kinds
    rows["slot"] = slots
    return rows


@kernel
def _classify(rows: Records, join_keys: Floats, live_keys: Floats, free_slots: Ints, room: int, can_leave: bool) -> int:
    """Fill in each row's outcome and slots, and return how many of the `free_slots` slots were taken. O(rows).

    `live_keys` has each live client's join key at its `first_row`, and `room` more clients fit.
    """
    taken = 0
    for position in range(len(rows)):
        row = rows[position]
        client = rows[row.first_row]
        live = client.slot != NOBODY
        row.leaving = client.slot
        row.joining = NOBODY
        if row.kind == LEAVE:
            row.outcome = _CANNOT_LEAVE if not can_leave else _APPLIED if live else _IGNORED
        elif row.kind != JOIN:
            row.outcome = _INVALID
        elif not live:
            row.outcome = _APPLIED if room > 0 else _OVER_LIMIT
        elif _same(join_keys[position], live_keys[row.first_row]):
            row.outcome = _IGNORED
        else:
            row.outcome = _APPLIED if can_leave else _CANNOT_LEAVE
        if row.outcome != _APPLIED:
            continue
        room += live
        if row.kind == JOIN:
            row.joining = free_slots[taken]
            taken += 1
            room -= 1
            for column in range(join_keys.shape[1]):
                live_keys[row.first_row, column] = join_keys[position, column]
        client.slot = row.joining
    return taken


@inline_kernel
def _same(join_key: Floats, other: Floats) -> bool:
    for column in range(len(join_key)):  # noqa: SIM110
        if join_key[column] != other[column]:
            return False
    return True
