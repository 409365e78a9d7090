"""Which client has which slot, and the joins and leaves that wait for the algorithm."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.kernel import Ints, grown
from streamer.algorithms.ledger import NOBODY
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


class Roster:
    def __init__(self, places: Places, refusals: Mapping[str, str]) -> None:
        """`refusals` says why the algorithm takes no "leave" or no "distances", if so."""
        self._places, self._refusals = places, refusals
        self.slot_of: dict[str, int] = {}
        self.ids: NDArray[np.object_] = np.zeros(0, object)  # by slot
        self._free: list[int] = []
        self._slots_used = 0
        self._steps: list[int] = []  # position, leaving slot, joining slot; and again
        self._arrivals: dict[int, tuple[Place, float, str]] = {}

    def restore(self, clients: ClientColumns) -> None:
        self._slots_used = int(clients.slots.max(initial=-1)) + 1
        self._write(clients)
        self.slot_of = dict(zip(clients.ids, clients.slots.tolist(), strict=True))
        if len(self.slot_of) < len(clients.ids):
            raise StateError("the stored state is damaged (a client is there twice): restore it from a copy")
        self._free = np.setdiff1d(np.arange(self._slots_used), clients.slots, assume_unique=True)[::-1].tolist()

    def admit(self, events: Iterator[tuple[int, Event]], verdicts: Verdicts) -> tuple[int, FacilityEvent] | None:
        """Queue joins and leaves up to the next facility event, and return that."""
        slot_of, steps, no_leaving = self.slot_of, self._steps, self._refusals.get("leave")
        for position, event in events:
            if type(event) is Join:
                try:
                    self._join(position, event, verdicts)
                except EventError as error:
                    verdicts.reject(position, "move" if event.client in slot_of else "join", str(error))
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

    def _join(self, position: int, event: Join, verdicts: Verdicts) -> None:
        client, given = event.client, event.place
        place = given if isinstance(given, tuple) else self._resolve(given)
        if (before := self.slot_of.get(client, NOBODY)) != NOBODY:
            stands = self._arrivals[before][:2] if before in self._arrivals else self._places.stored_at(before)
            if stands == (place, event.weight):
                verdicts.counts["join", "ignored"] += 1
                return
            if "leave" in self._refusals:
                raise EventError(f"client: is live at another place or weight, and {self._refusals['leave']}")
        elif len(self.slot_of) >= limits.LIVE_CLIENTS:
            raise EventError(f"client: the limit of {limits.LIVE_CLIENTS} live clients in a region is reached")
        if self._free:
            slot = self._free.pop()
        else:
            slot = self._slots_used
            self._slots_used += 1
        self.slot_of[client] = slot
        self._arrivals[slot] = place, event.weight, client
        self._steps += position, before, slot

    def _resolve(self, given: str | Distances) -> Place:
        if not isinstance(given, str) and "distances" in self._refusals:
            raise EventError(f"distances: {self._refusals['distances']}")
        return self._places.resolve(given)

    def take(self) -> tuple[Ints, Ints, Ints]:
        """Write the queued clients into the space. Returns each step's position, leaving slot and joining slot."""
        if self._arrivals:
            places, weights, ids = zip(*self._arrivals.values(), strict=True)
            slots = np.fromiter(self._arrivals, np.int32, len(ids))
            self._write(self._places.columns(slots, list(ids), places, weights))
        positions, leaving, joining = np.array(self._steps, np.int32).reshape(-1, 3).T.copy()
        self._steps.clear()
        self._arrivals.clear()
        return positions, leaving, joining

    def release(self, slots: Ints) -> None:
        """Free the slots of clients that left, once their changes have been given their ids."""
        self.ids[slots] = None
        self._free += slots.tolist()

    def _write(self, clients: ClientColumns) -> None:
        self._places.write(clients)
        if self._slots_used > len(self.ids):
            self.ids = grown(self.ids, self._slots_used * 5 // 4)
        self.ids[clients.slots] = clients.ids
