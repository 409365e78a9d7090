"""One region: gives events to its algorithm, and collects what they change."""

import time
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.base import CapacitatedAlgorithm, Saved
from streamer.algorithms.instance import Instance, build_space, remeasure
from streamer.algorithms.kernel import Flags, Floats, Ints, Records
from streamer.algorithms.solution import CAPACITY_SLACK, NOBODY, empty_solution, end_event, recount_opening, with_room
from streamer.engine.capabilities import capable_algorithm, refusals
from streamer.engine.client_locations import ClientLocations
from streamer.engine.client_registry import NO_STEPS, ClientRegistry, EventResults, Steps
from streamer.engine.facility_registry import FacilityRegistry
from streamer.engine.history import History, Sums
from streamer.engine.id_index import IdIndex
from streamer.engine.packed_ids import Ids
from streamer.formats.state import StoredState
from streamer.model import limits
from streamer.model.changes import CLOSE, EXPIRED, FORCED, NO_EVENT, OPEN, RECONNECT, Changes
from streamer.model.errors import EventError, StateError
from streamer.model.event_columns import FACILITY, EventColumns
from streamer.model.events import Event, FacilityEvent
from streamer.model.outcome import BatchStats, Gauges, Reject
from streamer.model.problem import Problem
from streamer.model.stored import Setup, runs

if TYPE_CHECKING:
    from streamer.engine.publisher import Publisher

_NO_SLOTS = np.zeros(0, np.int32)


class Applied(NamedTuple):
    """What a batch of events changed."""

    changes: Changes
    rejects: list[Reject]
    stats: BatchStats
    replaced_slots: Ints  # those that a client joined or left


class Prepared(NamedTuple):
    """A batch that is ready for the algorithm."""

    events: EventColumns
    ends: list[int]  # of each run of client events: a facility event's position, or the batch's length
    steps: Steps  # of the first run
    results: EventResults


class Engine:
    """A region's clients, facilities and algorithm. Call `start` once, then `apply`. For one thread at a time.

    With a time option or a drain, a publisher holds changes back, and the solution in `instance` is only a target.
    `published` and the methods that describe the region follow the records.
    """

    def __init__(self, problem: Problem, stored: StoredState | None = None) -> None:
        """Raises StateError if `stored` cannot be carried over."""
        file = problem.facilities
        stored = stored or StoredState()
        algorithm = capable_algorithm(problem)
        self.problem = problem
        self.seq = stored.seq
        if stored.setup is not None:
            _check_same_space(stored.setup, self.setup)
        self.facility_registry = FacilityRegistry(file, stored.facilities)
        self.instance = self._new_instance(stored.origins)
        self._refusals = refusals(problem)
        self.locations = ClientLocations(self.instance, self.facility_registry, file)
        self.client_registry = ClientRegistry(self.locations, self._refusals)
        self.publisher: Publisher | None = None
        self._restore(stored)
        unchanged = stored.setup is not None and stored.setup == self.setup and not self.facility_registry.changed
        self._saved = {name: array.copy() for name, array in stored.arrays.items()} if unchanged else None
        self.algorithm = algorithm(self.instance, problem.tuning)
        self.algorithm.inherit(stored.arrays, self.client_registry.index.ids_of)
        self.history: History | None = None
        self._collected: list[tuple[Records, Any]] = []  # changes, and their clients' ids
        self._seconds = 0.0

    @cached_property
    def setup(self) -> Setup:
        """Worked out only for stored state, as a large matrix's digest takes a second or two."""
        return _setup(self.problem, capable_algorithm(self.problem).tuned_by)

    def keep_history(self, sums: Sums | None = None) -> History:
        """Add up the cost after each event from now on, which takes a little time for each."""
        self.history = History(self.instance, sums)
        return self.history

    def start(self) -> Applied:
        """The changes that no event caused: pinned facilities, and whatever follows from an edited set-up."""
        saved = self._saved
        self._saved = None
        self._run_as_event(NO_EVENT, lambda: self.algorithm.start(saved), is_change=saved is None)
        return self._applied(0, EventResults(), [])

    def apply(self, events: Sequence[Event]) -> Applied:
        axes = len(self.problem.facilities.facilities[0].point)
        return self.apply_prepared(self.prepare(EventColumns.of(events, axes)))

    def prepare(self, events: EventColumns) -> Prepared:
        """Register the joins and leaves before the batch's first facility event. `apply_prepared` must come next.

        Later ones have to wait, as a facility event can change what `at` and `distances` name.
        """
        results = EventResults(notices=events.notices)
        ends = [*events.positions_of(FACILITY), len(events.kinds)]
        return Prepared(events, ends, self._register(events, 0, ends[0], results), results)

    def apply_prepared(self, prepared: Prepared) -> Applied:
        events, ends, steps, results = prepared
        replaced = [self._run(steps)]
        for position, end in pairwise(ends):
            self._apply_facility_event(position, events.details[position], results)
            replaced.append(self._run(self._register(events, position + 1, end, results)))
        return self._applied(len(events.kinds), results, replaced)

    @property
    def published(self) -> Instance:
        """The instance with the solution that the records describe, to read until the next event."""
        return self.publisher.instance() if self.publisher else self.instance

    def facility_by_slot(self) -> Ints:
        return (self.publisher or self.instance.solution).clients["facility"]

    def is_open(self) -> Flags:
        return (self.publisher or self.instance.solution).facilities["is_open"]

    def save(self) -> dict[str, NDArray[Any]]:
        """The arrays that a restart needs beyond the published solution. The caller copies them."""
        return {**self.algorithm.save(), **(self.publisher.save() if self.publisher else {})}

    def gauges(self) -> Gauges:
        solution = self.instance.solution
        totals = solution.totals[0]
        gauges = Gauges(
            clients=self.client_registry.index.count,
            unreachable_clients=int(totals["unreachable"]),
            open_facilities=int(totals["open_facilities"]),
            down_facilities=self.facility_registry.down,
            opening_cost=float(totals["opening"]),
            connection_cost=float(totals["connection"]),
        )
        if isinstance(self.algorithm, CapacitatedAlgorithm):
            capacities = solution.facilities["capacity"]
            limited = self.is_open() & np.isfinite(capacities)
            waiting = self.algorithm.waiting_clients()
            gauges = gauges._replace(
                unreachable_clients=gauges.unreachable_clients - waiting,
                waiting_clients=waiting,
                full_facilities=int(np.count_nonzero(self.is_full())),
                open_capacity=float(capacities[limited].sum()),
                used_capacity=float(self.loads()[limited].sum()),
            )
        return self.publisher.gauges(gauges) if self.publisher else gauges

    def is_full(self) -> Flags:
        """By facility index, whether it is open and has no room for one more client of its clients' mean weight."""
        rows = self.instance.solution.facilities
        loads = self.loads()
        one_more = loads + loads / np.maximum(
            1, self.publisher.facilities["clients"] if self.publisher else rows["load"]
        )
        full: Flags = self.is_open() & (one_more >= rows["capacity"] * (1 + CAPACITY_SLACK))
        return full

    def loads(self) -> Floats:
        """By facility index, the sum of its clients' weights. O(facilities) with capacities, else O(clients)."""
        if self.publisher:
            return self.publisher.facilities["load"].copy()
        if isinstance(self.algorithm, CapacitatedAlgorithm):
            return self.algorithm.loads()
        facilities = self.instance.solution.clients["facility"]
        connected = np.flatnonzero(facilities >= 0)
        weights = self.instance.space.clients["weight"][connected]
        return np.bincount(facilities[connected], weights, len(self.instance.facilities)).astype(np.float64)

    def facility_of(self, client: str) -> str | None:
        """None for a client that is unreachable or waits; KeyError for one that is not live."""
        facility = self.facility_by_slot()[self.client_registry.slot_of(client)]
        return self.instance.facilities[facility].id if facility >= 0 else None

    def assignment(self, clients: Sequence[str] | None = None) -> dict[str, str | None]:
        """Of all live clients, or of those among `clients`."""
        slots = self.instance.live_slots() if clients is None else self.client_registry.index.find(Ids.of(clients))
        slots = slots[slots != NOBODY]
        ids = np.append(self.facility_registry.ids, np.full(1, None))  # UNREACHABLE, -1, indexes the None.
        facilities = ids[self.facility_by_slot()[slots]]
        return dict(zip(self.client_registry.index.id_list(slots), facilities, strict=True))

    def open_facilities(self) -> list[str]:
        return sorted(self.facility_registry.ids[self.is_open()])

    def take_changes(self) -> Records:
        """Empty the solution's buffer of changes."""
        solution = self.instance.solution
        count = solution.totals["changes"]
        rows = solution.changes.take(np.arange(count[0]))  # Faster than `copy` on records.
        count[0] = 0
        self.instance.revision += 1
        _sort_clients(rows, rows["event"], self.client_registry.index)
        return rows

    def clients_of(self, changes: Records) -> NDArray[np.object_]:
        """Each change's client, or None. Call it before the slots of those who left are released."""
        of_client = changes["kind"] > CLOSE
        clients = np.full(len(changes), None)
        clients[of_client] = self.client_registry.index.ids_of(changes["slot"][of_client])
        return clients

    def limitations(self) -> str | None:
        """What the algorithm rejects, in a sentence."""
        return "; ".join(self._refusals.values()) or None

    def _new_instance(self, stored_origins: list[str]) -> Instance:
        file = self.problem.facilities
        origins = list(dict.fromkeys([*stored_origins, *(file.matrix.origins if file.matrix else ())]))
        facilities = [known.current for known in self.facility_registry.known]
        space = build_space(file.space, facilities, file.tree_unit, file.matrix, origins, self.problem.max_distance)
        return Instance(file.space, facilities, origins, space, with_room(empty_solution(), 0, len(facilities)))

    def _restore(self, stored: StoredState) -> None:
        if stored.setup is not None:
            clients, facilities = stored.clients()
            self.client_registry.restore(clients)
            solution = self.instance.solution
            opened = list(stored.opened)
            solution.clients["facility"][clients.slots] = solution.clients["published"][clients.slots] = facilities
            solution.facilities["is_open"][opened] = solution.facilities["published"][opened] = True
        for index in range(len(self.facility_registry.known)):
            self._sync_facility(index)
        if self.problem.time_rules.are_on or any(name.startswith("time.") for name in stored.arrays):
            self._start_publisher(stored.arrays)
        remeasure(self.instance.space, self.instance.solution)

    def _start_publisher(self, arrays: Saved) -> None:
        from streamer.engine.publisher import Publisher  # Only now, so that other regions do not wait for it.

        self.publisher = Publisher(self.problem, self.instance, self.facility_registry, arrays)

    def _sync_facility(self, index: int) -> None:
        """Copy a facility from the registry to the instance."""
        known = self.facility_registry.known[index]
        self.instance.facilities[index] = known.current
        row = self.instance.solution.facilities[index]
        row["cost"] = min(known.current.cost * self.problem.cost_scale, limits.COST)
        row["capacity"] = known.current.capacity
        row["pinned"] = known.current.pinned
        row["usable"] = not (known.down or known.removed or known.draining)

    def _register(self, events: EventColumns, first: int, end: int, results: EventResults) -> Steps:
        if first == end:
            return NO_STEPS
        return self.client_registry.register(events.part(slice(first, end)), first, results)

    def _run(self, steps: Steps, times: Floats | None = None) -> Ints:
        """Give joins and leaves to the algorithm. Returns the slots that a client joined or left."""
        positions, leaving, joining, _ = steps
        done = 0
        earlier = len(self._collected)
        while done < len(positions):
            began = time.perf_counter()
            first = done
            done = self.algorithm.apply(leaving, joining, first)
            self._seconds += time.perf_counter() - began
            rows = self.take_changes()
            if self.publisher:
                self._publish(self.publisher, rows, steps, times, slice(first, done))
            else:
                rows["event"] = positions[rows["event"]]
                self._add(rows)
        if self.history and done and not self.publisher:
            self.history.note_steps(steps, [rows for rows, _ in self._collected[earlier:]])
        left = leaving[leaving != NOBODY]
        self.client_registry.release(left)
        return np.concatenate([left, joining[joining != NOBODY]])

    def _apply_facility_event(self, position: int, event: FacilityEvent, results: EventResults) -> None:
        try:
            results.counts[event.type, self._change_facility(position, event)] += 1
        except EventError as error:
            results.reject(position, event.type, str(error))

    def _change_facility(self, position: int, event: FacilityEvent) -> str:
        """Returns the outcome, "applied" or "ignored". Raises EventError."""
        if "facility" in self._refusals:
            raise EventError(f"type: {self._refusals['facility']}")
        before = self.facility_registry.get(event.facility)
        after = self.facility_registry.after(event)
        if after == before:
            return "ignored"
        if after.draining and self.publisher is None:
            self._start_publisher({})
        index = self.facility_registry.update(after)
        is_back = before is not None and before.draining and not (after.draining or after.down)
        if before is None or (before.current.point, before.current.path) != (after.current.point, after.current.path):
            space = self.instance.space
            self._rebuild_space()
            self._sync_facility(index)
            self._run_as_event(position, lambda: self.algorithm.facility_placed(index, space))
        elif is_back and self.publisher and self.publisher.hand_back(index):
            self._sync_facility(index)
            self._run_as_event(position, lambda: self.algorithm.start(None))
        else:
            self._sync_facility(index)
            recount_opening(self.instance.solution)
            self._run_as_event(position, lambda: self.algorithm.facility_changed(index))
        return "applied"

    def _rebuild_space(self) -> None:
        """Take in a facility that is new or has moved, and keep the clients."""
        instance = self.instance
        fresh = self._new_instance(instance.origins)
        kept = ("clients", "points", "places", "measured_facility", "measured_distance")
        instance.space = fresh.space._replace(**{name: getattr(instance.space, name) for name in kept})
        instance.facilities = fresh.facilities
        instance.solution = with_room(instance.solution, len(instance.solution.clients), len(fresh.facilities))

    def _run_as_event(self, position: int, work: Callable[[], None], *, is_change: bool = True) -> None:
        """`is_change` is false for a start that takes up stored state just as it was left."""
        began = time.perf_counter()
        work()
        end_event(self.instance.solution, 0, NOBODY, NOBODY)
        self._seconds += time.perf_counter() - began
        rows = self.take_changes()
        if self.publisher is None:
            rows["event"] = position
            self._add(rows)
        elif is_change:
            self._add_published(self.publisher.follow_facilities(position, self.client_registry.index))
        else:
            self._add_published(self.publisher.pass_time(self.publisher.now))
        if not (self.problem.time_rules.are_on or self.facility_registry.draining):
            self.publisher = None  # With no cap, nothing is left waiting.
        if self.history and self.publisher:
            gauges = self.gauges()
            self.history.note_figures(np.full(1, position), np.full(1, gauges.cost), np.full(1, gauges.open_facilities))
        elif self.history:
            self.history.note_event(position)

    def _publish(self, publisher: "Publisher", rows: Records, steps: Steps, times: Floats | None, part: slice) -> None:
        """Pass some steps and their changes through the publisher."""
        rows["event"] -= part.start
        positions = steps.positions[part]
        own_times = None if times is None else times[part]
        published, after = publisher.follow(rows, positions, steps.leaving[part], steps.joining[part], own_times)
        self._add_published(published)
        if self.history:
            after = after[positions != NO_EVENT]
            self.history.note_figures(positions[positions != NO_EVENT], after["cost"], after["open_facilities"])

    def _add_published(self, rows: Records) -> None:
        if len(rows):
            rows = rows.take(np.arange(len(rows)))
            self.instance.revision += 1
            _sort_clients(rows, rows["step"], self.client_registry.index)
            self._add(rows)

    def _add(self, rows: Records) -> None:
        """Keep changes for the batch's result, with their clients' ids."""
        self._collected.append((rows, self.clients_of(rows)))

    def _applied(self, events: int, results: EventResults, replaced: list[Ints]) -> Applied:
        if len(self._collected) == 1:
            ((rows, clients),) = self._collected
        else:
            rows = _joined([rows for rows, _ in self._collected] or [self.instance.solution.changes[:0]])
            clients = np.concatenate([np.zeros(0, object), *(clients for _, clients in self._collected)])
        kinds = rows["kind"]
        by_event = rows["event"] - NO_EVENT
        totals = np.bincount(kinds, minlength=FORCED + 1).tolist()
        is_move = (kinds == RECONNECT) | (kinds == FORCED)
        stats = BatchStats(
            events={key: count for key, count in results.counts.items() if count},
            reconnections=totals[RECONNECT] + totals[FORCED],
            opened=totals[OPEN],
            closed=totals[CLOSE],
            reconnections_by_event=np.bincount(by_event[is_move], minlength=events + 1)[1:],
            facility_changes_by_event=np.bincount(by_event[kinds <= CLOSE], minlength=events + 1)[1:],
            algorithm_seconds=self._seconds,
            notices=results.notices,
            forced=totals[FORCED],
            expired=totals[EXPIRED],
            stale_sessions=results.stale_sessions,
        )
        times = rows["time"] if self.problem.time_rules.are_on and len(rows) else None
        changes = Changes(self.seq + 1, rows, clients, self.facility_registry.ids, times)
        self.seq += len(rows)
        if self.history:
            self.history.end_batch(events)
        self._collected = []
        self._seconds = 0.0
        return Applied(changes, results.rejects, stats, np.concatenate([_NO_SLOTS, *replaced]))


def _joined(parts: list[Records]) -> Records:
    """Where a drain starts or ends, only some parts have the publisher's further columns, and those are dropped."""
    if len({part.dtype for part in parts}) > 1:
        columns = empty_solution().changes.dtype
        parts = [part[list(columns.names or ())].astype(columns) for part in parts]
    return np.concatenate(parts)


def _sort_clients(rows: Records, steps: NDArray[Any], index: IdIndex) -> None:
    """Sort each step's clients by id. Slots depend on how the input was batched, and the output must not."""
    if len(rows) < 2:
        return
    of_client = rows["kind"] > CLOSE
    follows = of_client[1:] & of_client[:-1] & (steps[1:] == steps[:-1])
    firsts, lasts = np.flatnonzero(np.diff(follows, prepend=False, append=False)).reshape(-1, 2).T
    lengths = lasts + 1 - firsts
    positions = runs(firsts, lengths)
    ids = index.id_list(rows["slot"][positions])
    order: list[int] = []
    for length in lengths.tolist():
        order += sorted(range(len(order), len(order) + length), key=ids.__getitem__)
    rows.put(positions, rows.take(positions[order]))


def _setup(problem: Problem, tuned_by: Sequence[str]) -> Setup:
    file = problem.facilities
    example = file.facilities[0]
    parameters = {name: getattr(problem.tuning, name) for name in tuned_by}
    if problem.max_distance < np.inf:
        parameters["max_distance"] = problem.max_distance
    if problem.cost_scale != 1:
        parameters["cost_scale"] = problem.cost_scale
    if example.path:
        parameters["tree_unit"] = file.tree_unit
    if file.matrix is not None:
        parameters["matrix"] = file.matrix.digest
    as_stored = msgspec.json.decode(msgspec.json.encode(parameters, enc_hook=np.generic.item))
    return Setup(file.space, len(example.point), len(example.path), problem.tuning.algorithm, as_stored)


def _check_same_space(stored: Setup, wanted: Setup) -> None:
    def described(setup: Setup) -> str:
        shape = f" of depth {setup.depth}" if setup.depth else f" with {setup.axes} axes" if setup.axes else ""
        return f"a {setup.space} space{shape}"

    if described(stored) != described(wanted):
        raise StateError(
            f"the stored clients are in {described(stored)}, and these facilities in {described(wanted)}: "
            "give facilities in the stored space, or start a new region"
        )
