"""The interface of every algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from streamer.core.instance import Instance, remeasure
from streamer.core.queue import Tickets
from streamer.core.space import Space
from streamer.jit.kernel import Floats, Ints
from streamer.model.facilities import SpaceKind
from streamer.model.problem import Tuning

# One-dimensional arrays of booleans, integers or floats. The journal stores only the entries that changed.
Saved = Mapping[str, NDArray[Any]]
IdsOf = Callable[[Ints], NDArray[np.object_]]  # from slots to their clients' ids

# Saved arrays that say, by slot, who has waited longer. Each search inherits the other's. Tickets all differ, and
# clients that were cut off together share a turn.
TICKETS, TURNS = "tickets", "turns"

_NO_TICKETS = np.zeros(0, np.int64)


class Algorithm(ABC):
    """An algorithm that keeps `instance.solution` up to date as events arrive.

    Slots and facility indices stay the same across restarts.
    """

    # What it supports beyond joins; the engine rejects the rest. One of "leave" (moves too), "facility" (the three
    # facility events), "distances" (clients that measure their own), "max_distance", "max_open", "selector".
    accepts: ClassVar[frozenset[str]]
    spaces: ClassVar[frozenset[SpaceKind]] = frozenset(SpaceKind)
    tuned_by: ClassVar[tuple[str, ...]]  # the fields of Tuning that it reads
    can_idle: ClassVar[bool] = False  # whether `idle` may change anything

    def __init__(self, instance: Instance, tuning: Tuning) -> None:
        """May raise SetupError for an instance that it cannot serve."""
        self.instance = instance
        self.tuning = tuning

    @classmethod
    def parameters(cls, tuning: Tuning) -> dict[str, Any]:
        """The tuning as the stored set-up names it. When this changes, the saved arrays are discarded."""
        return {name: getattr(tuning, name) for name in cls.tuned_by}

    def inherit(self, arrays: Saved, ids_of: IdsOf) -> None:  # noqa: B027
        """Before a restored region starts: take what outlives a change of set-up from the arrays that were stored.

        They may be another algorithm's.
        """

    @abstractmethod
    def start(self, saved: Saved | None) -> None:
        """Take over the clients and their assignment from `instance.solution`. The engine then ends the event.

        With `saved`, nothing has changed since `save` gave it, and no client may move. Without, the solution is empty,
        or comes from another algorithm or other facilities: make it valid and good. Clients may then be UNREACHABLE, or
        on a facility that is unusable or at distance inf, and pinned facilities may be closed.
        """

    @abstractmethod
    def apply(self, leaving: Ints, joining: Ints) -> int:
        """Apply events while `can_start_event` holds, and return how many.

        Event `e` removes the slot `leaving[e]` and adds `joining[e]`, either of which may be NOBODY, and ends
        with `end_event`. The space already holds the joining slots, so it may have grown since the last call.
        """

    @abstractmethod
    def save(self) -> Saved:
        """What `start` needs beyond the solution. Called after every batch; the caller copies the arrays."""

    def facility_changed(self, index: int) -> None:
        """Follow a change to a facility's cost, capacity, pin or `usable`. The engine ends the event."""
        self.start(None)

    def pin_changed(self, index: int) -> None:
        """The same, if only its pin has changed. That happens twice at each start of a facility."""
        self.facility_changed(index)

    def facility_placed(self, index: int, before: Space) -> None:
        """The same, for one that is also new, has moved or has other labels.

        `before` is the space as it was, with the same clients.
        """
        remeasure(self.instance.space, self.instance.solution)
        self.start(None)

    def idle(self) -> bool:
        """Use a lull in the events to improve the solution, for about 10 ms on average. The engine ends the step.

        Returns whether another call may find more, before any client or facility has changed.
        """
        return False

    def waiting_clients(self) -> int:
        """How many of the UNREACHABLE clients only lack room, or a facility that may open. O(1)."""
        return 0

    # The last two say nothing without capacities.

    def loads(self) -> Floats:
        """By facility, the sum of its clients' weights, or 0 if it has no capacity. O(facilities)."""
        return np.zeros(len(self.instance.facilities))

    def tickets(self) -> Tickets:
        """By slot. Of two clients that it does not serve, the one with the lower ticket has waited longer."""
        return _NO_TICKETS
