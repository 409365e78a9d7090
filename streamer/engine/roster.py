"""Which client has which slot, and the joins and leaves that wait for the algorithm."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from msgspec import Struct

from streamer.algorithms.kernel import Ints
from streamer.algorithms.ledger import NOBODY
from streamer.engine.id_index import IdIndex
from streamer.engine.places import Place, Places
from streamer.model import limits
from streamer.model.errors import EventError, StateError
from streamer.model.events import Distances, Event, FacilityEvent, Invalid, Join, Leave
from streamer.model.outcome import Reject
from streamer.model.stored import ClientColumns


@dataclass
class Verdicts:
    """The events of a batch that the algorithm never sees, and the facility events."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    rejects: list[Reject] = field(default_factory=list)

    def reject(self, position: int, event_type: str, reason: str) -> None:
        self.counts[event_type, "rejected"] += 1
        self.rejects.append(Reject(position, reason))


class _Resolved(Struct, gc=False):
    """A join whose `at` or `distances` has been looked up."""

    client: str
    place: Place
    weight: float


class Roster:
    def __init__(self, places: Places, refusals: Mapping[str, str]) -> None:
        """`refusals` says why the algorithm takes no "leave" or no "distances", if so."""
        self._places, self._refusals = places, refusals
        self.index = IdIndex()
        self._slot_of: dict[str, int] = {}  # for the live clients that the batch names
        self._room = limits.LIVE_CLIENTS  # for those, beside the others
        self._free: list[int] = []
        self._slots_used = 0
        self._steps: list[int] = []  # position, leaving slot, joining slot; and again
        self._arrivals: dict[int, Join | _Resolved] = {}  # by slot

    def restore(self, clients: ClientColumns) -> None:
        self._slots_used = int(clients.slots.max(initial=-1)) + 1
        self._write(clients)
        self.index.update(np.full_like(clients.slots, NOBODY), clients.slots)
        if self.index.has_twins():
            raise StateError("the stored state is damaged (a client is there twice): restore it from a copy")
        self._free = np.setdiff1d(np.arange(self._slots_used), clients.slots, assume_unique=True)[::-1].tolist()

    def look_up(self, events: Sequence[Event]) -> None:
        """Begin a batch, by finding all its clients at once."""
        named = [event.client for event in events if type(event) is Join or type(event) is Leave]
        slots = self.index.find(named)
        live = slots != NOBODY
        self._slot_of = dict(zip(compress(named, live.tolist()), slots[live].tolist(), strict=True))
        self._room = limits.LIVE_CLIENTS - (self.index.count - len(self._slot_of))

    def slot_of(self, client: str) -> int:
        """Between batches. KeyError for one that is not live."""
        if (slot := int(self.index.find([client])[0])) == NOBODY:
            raise KeyError(client)
        return slot

    def admit(self, events: Iterator[tuple[int, Event]], verdicts: Verdicts) -> tuple[int, FacilityEvent] | None:
        """Queue joins and leaves up to the next facility event, and return that."""
        slot_of, steps, arrivals, free = self._slot_of, self._steps, self._arrivals, self._free
        no_leaving, most = self._refusals.get("leave"), self._room
        for position, event in events:
            if type(event) is Join:
                arrival: Join | _Resolved | None = event
                before = slot_of.get(event.client, NOBODY)
                # The usual join, of a new client at a point, needs no look at anything else.
                if before != NOBODY or type(event.place) is not tuple or len(slot_of) >= most:
                    arrival = self._checked(position, event, before, verdicts)
                if arrival is not None:
                    slot_of[event.client] = slot = free.pop() if free else self._new_slot()
                    arrivals[slot] = arrival
                    steps += position, before, slot
            elif type(event) is Leave:
                if no_leaving:
                    verdicts.reject(position, "leave", f"type: {no_leaving}")
                elif (slot := slot_of.pop(event.client, NOBODY)) != NOBODY:
                    steps += position, slot, NOBODY
                else:
                    verdicts.counts["leave", "ignored"] += 1
            elif type(event) is Invalid:
                verdicts.reject(position, event.type, event.reason)
            elif type(event) is FacilityEvent:
                return position, event
        return None

    def _checked(self, position: int, event: Join, before: int, verdicts: Verdicts) -> _Resolved | None:
        """The join with its place resolved, or None if it is a repeat or is rejected. `before` is the client's slot."""
        try:
            place = event.place if isinstance(event.place, tuple) else self._resolve(event.place)
            if before == NOBODY:
                if len(self._slot_of) >= self._room:
                    raise EventError(f"client: the limit of {limits.LIVE_CLIENTS} live clients in a region is reached")
            elif self._standing(before) == (place, event.weight):
                verdicts.counts["join", "ignored"] += 1
                return None
            elif "leave" in self._refusals:
                raise EventError(f"client: is live at another place or weight, and {self._refusals['leave']}")
        except EventError as error:
            verdicts.reject(position, "join" if before == NOBODY else "move", str(error))
            return None
        return _Resolved(event.client, place, event.weight)

    def _standing(self, slot: int) -> tuple[object, float]:
        queued = self._arrivals.get(slot)
        return self._places.stored_at(slot) if queued is None else (queued.place, queued.weight)

    def _new_slot(self) -> int:
        self._slots_used += 1
        return self._slots_used - 1

    def _resolve(self, given: str | Distances) -> Place:
        if not isinstance(given, str) and "distances" in self._refusals:
            raise EventError(f"distances: {self._refusals['distances']}")
        return self._places.resolve(given)

    def take(self) -> tuple[Ints, Ints, Ints]:
        """Write the queued clients into the space. Returns each step's position, leaving slot and joining slot."""
        if self._arrivals:
            joins = self._arrivals.values()
            ids, places = [join.client for join in joins], [join.place for join in joins]
            weights = [join.weight for join in joins]
            self._write(self._places.columns(np.fromiter(self._arrivals, np.int32, len(ids)), ids, places, weights))
        positions, leaving, joining = np.fromiter(self._steps, np.int32, len(self._steps)).reshape(-1, 3).T.copy()
        self.index.update(leaving, joining)
        self._steps.clear()
        self._arrivals.clear()
        return positions, leaving, joining

    def release(self, slots: Ints) -> None:
        """Free the slots of clients that left, once their changes have been given their ids."""
        self.index.ids[slots] = None
        self._free += slots.tolist()

    def _write(self, clients: ClientColumns) -> None:
        self._places.write(clients)
        self.index.name(clients.slots, clients.ids)
