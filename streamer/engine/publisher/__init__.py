"""The publisher, which stands between the algorithm and the records while there is a time option or a drain.

The algorithm's solution is then only a target. `following` takes its changes, `releasing` lets moves out within the
cap, and `draining` serves those who have nowhere else to go. See docs/time.md.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.base import Saved
from streamer.algorithms.instance import Instance, remeasure
from streamer.algorithms.kernel import Floats, Ints, Records, records
from streamer.algorithms.solution import COLLAPSE, NOBODY, UNREACHABLE, Solution
from streamer.engine.facility_registry import FacilityRegistry
from streamer.engine.id_index import IdIndex
from streamer.engine.publisher import saved
from streamer.engine.publisher.following import follow
from streamer.engine.publisher.placing import recount_connection
from streamer.engine.publisher.releasing import release
from streamer.engine.publisher.tables import Tables, empty_tables, with_room
from streamer.model.changes import CLOSE, OPEN, RECONNECT
from streamer.model.outcome import Gauges
from streamer.model.problem import Problem

# A waiting move, or a change or step of the algorithm, leads to at most three changes of a client (a lodging, a detour
# and its arrival). Each of those, and the change of target, may open one facility and close another.
_CHANGES_EACH = 12


class Publisher:
    """The published assignment, and the moves that wait to bring it to the algorithm's.

    The methods that publish return rows of changes, which hold until the next call.
    """

    def __init__(self, problem: Problem, instance: Instance, registry: FacilityRegistry, arrays: Saved) -> None:
        """Take the instance's solution as published. If `arrays` hold a stored target, make that the solution."""
        self._instance = instance
        self._registry = registry
        self._tables = empty_tables(instance.space.clients)
        self._connection_is_stale = True
        tables = self._current()
        rules = problem.time_rules
        self._state = state = tables.state[0]
        state["rate"] = rules.move_rate or 0.0
        state["burst"] = state["tokens"] = rules.burst
        state["capacitated"] = problem.facilities.capacitated
        solution = instance.solution
        tables.clients["facility"] = tables.clients["target"] = solution.clients["facility"]
        tables.facilities["is_open"] = tables.facilities["target_open"] = solution.facilities["is_open"]
        state["unserved"] = np.count_nonzero(tables.clients["facility"] == UNREACHABLE)
        self._copy_facilities()
        if saved.TARGET_OPEN in arrays:
            saved.load(tables, arrays)
            self._restore_solution()
        for column, count, load in (("facility", "clients", "load"), ("target", "target_clients", "target_load")):
            served = np.flatnonzero(tables.clients[column] >= 0)
            facilities = tables.clients[column][served]
            tables.facilities[count] = np.bincount(facilities, minlength=len(tables.facilities))
            tables.facilities[load] = np.bincount(facilities, tables.weights["weight"][served], len(tables.facilities))

    @property
    def now(self) -> float:
        """The time of the next record, at the earliest."""
        return float(self._state["now"])

    @property
    def clients(self) -> Records:
        """By slot, with the published `facility`."""
        return self._current().clients

    @property
    def facilities(self) -> Records:
        """By index, with the published `is_open`, `clients` and `load`."""
        return self._current().facilities

    def follow(
        self, changes: Records, positions: Ints, leaving: Ints, joining: Ints, times: Floats | None
    ) -> tuple[Records, Records]:
        """Publish what the algorithm's steps allow. A change's `event` counts these steps from 0.

        Also returns the `cost` and the `open_facilities` after each step.
        """
        tables = self._ready_for(len(changes) + len(positions))
        times = np.full(len(positions), self.now) if times is None else times
        after = records(len(positions), cost=np.float64, open_facilities=np.int64)
        follow(tables, self._instance.space, changes, positions, leaving, joining, times, after)
        return tables.changes[: self._state["changes"]], after

    def follow_facilities(self, position: int, index: IdIndex) -> Records:
        """After a start or a facility event: look again at all that differs from the solution. O(clients)."""
        self._copy_facilities()
        self._connection_is_stale = True
        tables = self._tables
        solution = self._instance.solution
        is_open = solution.facilities["is_open"]
        wanted = solution.clients["facility"]
        facilities = np.flatnonzero(
            (tables.facilities["is_open"] != is_open) | (tables.facilities["target_open"] != is_open)
        )
        differs = (tables.clients["facility"] != wanted) | (tables.clients["target"] != wanted)
        slots = np.flatnonzero(differs)
        slots = slots[index.ids_of(slots).argsort()]
        if self._state["draining"]:  # They come last, so that they take no room from those who are served.
            unserved = np.flatnonzero(~differs & (wanted == UNREACHABLE))
            slots = np.concatenate([slots, unserved[index.ids_of(unserved).argsort()]])
        changes = np.zeros(len(facilities) + len(slots), solution.changes.dtype)
        changes["kind"] = np.concatenate([np.where(is_open[facilities], OPEN, CLOSE), np.full(len(slots), RECONNECT)])
        changes["facility"] = np.concatenate([facilities, wanted[slots]])
        changes["slot"][len(facilities) :] = slots
        nobody = np.full(1, NOBODY, np.int32)
        return self.follow(changes, np.full(1, position, np.int32), nobody, nobody, None)[0]

    def pass_time(self, until: float) -> Records:
        """Publish the moves that the cap allows by then, each at the moment when it does."""
        tables = self._ready_for(0)
        release(tables, self._instance.space, max(float(until), self.now), True)
        self.jump_to(until)
        return tables.changes[: self._state["changes"]]

    def jump_to(self, now: float) -> None:
        """Move the clock on, so that nothing is dated earlier."""
        self._state["now"] = max(self.now, now)

    def empty_bucket(self) -> None:
        if self._state["rate"]:
            self._state["tokens"] = 0.0
            self._state["tokens_at"] = self.now

    def charge_at(self, now: float) -> None:
        """Count the moves since the last call as made only now, when others could first see them."""
        state = self._state
        self.jump_to(now)
        if state["rate"] and state["spent"]:
            refilled = state["tokens"] + state["rate"] * (self.now - state["tokens_at"])
            state["tokens"] = min(refilled, state["burst"] - state["spent"])
            state["tokens_at"] = self.now
        state["spent"] = 0

    def hand_back(self, index: int) -> bool:
        """As a drain ends: put those who had nowhere else to go back in the solution. Returns whether there are any."""
        solution = self._instance.solution
        held = self.clients["target"] == index
        if not held.any():
            return False
        solution.clients["facility"][held] = solution.clients["published"][held] = index
        solution.facilities["is_open"][index] = solution.facilities["published"][index] = True
        remeasure(self._instance.space, solution)
        return True

    def save(self) -> dict[str, NDArray[Any]]:
        return saved.save(self._current())

    def gauges(self, of_target: Gauges) -> Gauges:
        """The gauges of what is published, but for those of capacity."""
        tables = self._current()
        state = self._state
        if self._connection_is_stale or state["connection"] < COLLAPSE * state["connection_peak"]:
            recount_connection(tables, self._instance.space)
            self._connection_is_stale = False
        unreachable = of_target.unreachable_clients
        if unreachable and state["draining"]:
            cut_off = (tables.clients["target"] == UNREACHABLE) & ~self._instance.solution.clients["waiting"]
            unreachable = int(np.count_nonzero(cut_off))
        moves = tables.moves[: state["moves_used"]]
        state["opening"] = tables.facilities["cost"][tables.facilities["is_open"]].sum()  # free of rounding errors
        return of_target._replace(
            unreachable_clients=unreachable,
            waiting_clients=int(state["unserved"]) - unreachable,
            open_facilities=int(state["open_facilities"]),
            opening_cost=float(state["opening"]),
            connection_cost=float(state["connection"]),
            waiting_moves=int(state["waiting"]),
            oldest_move_seconds=self.now - float(moves["since"].min(initial=self.now, where=moves["slot"] != NOBODY)),
            draining_facilities=int(state["draining"]),
            draining_clients=int(tables.facilities["clients"][tables.facilities["draining"]].sum()),
        )

    def instance(self) -> Instance:
        """The instance with the published solution, to read until the next event."""
        differs = self._state["waiting"] or self._state["draining"]
        return _PublishedInstance(self._instance, self._current()) if differs else self._instance

    def _current(self) -> Tables:
        """The tables, with a row for every slot and facility."""
        instance = self._instance
        if self._tables.weights is not instance.space.clients:
            self._tables = self._tables._replace(weights=instance.space.clients)
        self._tables = with_room(self._tables, len(instance.solution.clients), len(instance.facilities))
        return self._tables

    def _ready_for(self, changes: int) -> Tables:
        tables = self._current()
        self._state["changes"] = 0
        most = _CHANGES_EACH * (changes + int(self._state["waiting"]))
        if len(tables.changes) < most:
            self._tables = tables._replace(changes=np.zeros(2 * most, tables.changes.dtype))
        return self._tables

    def _copy_facilities(self) -> None:
        rows = self._current().facilities
        for name in ("cost", "capacity", "pinned", "usable"):
            rows[name] = self._instance.solution.facilities[name]
        rows["draining"] = False
        rows["draining"][list(self._registry.draining)] = True
        self._state["opening"] = rows["cost"][rows["is_open"]].sum()
        self._state["open_facilities"] = np.count_nonzero(rows["is_open"])
        self._state["draining"] = len(self._registry.draining)

    def _restore_solution(self) -> None:
        """A target that the algorithm does not have open is a draining facility, and no choice of the algorithm's."""
        solution = self._instance.solution
        is_open = self._tables.facilities["target_open"]
        targets = self._tables.clients["target"]
        targets = np.where((targets >= 0) & ~is_open[np.maximum(targets, 0)], UNREACHABLE, targets)
        solution.clients["facility"] = solution.clients["published"] = targets
        solution.facilities["is_open"] = solution.facilities["published"] = is_open


class _PublishedInstance(Instance):
    """A view whose solution is worked out only if it is read, as that takes O(clients)."""

    def __init__(self, target: Instance, tables: Tables) -> None:
        self.kind = target.kind
        self.facilities = target.facilities
        self.origins = target.origins
        self.space = target.space
        self.revision = target.revision
        self._target = target.solution
        self._tables = tables

    @cached_property
    def solution(self) -> Solution:  # type: ignore[override]
        clients = np.zeros_like(self._target.clients)
        clients["facility"] = self._tables.clients["facility"]
        facilities = self._target.facilities.copy()
        facilities["is_open"] = self._tables.facilities["is_open"]
        facilities["pinned"] &= facilities["usable"]
        facilities["usable"] |= self._tables.facilities["draining"]
        solution = self._target._replace(clients=clients, facilities=facilities, totals=self._target.totals.copy())
        remeasure(self.space, solution)
        return solution
