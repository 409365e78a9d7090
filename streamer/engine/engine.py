"""One region, with no broker. Every event passes through four stages, in this order:

1. Admit: validate it, and find its client's slot and its time. This knows nothing of algorithms.
2. Solve: the algorithm updates its solution. It knows nothing of time.
3. Publish: decide what the records say, which is that solution, at once or at a pace.
4. Record: collect the published changes, and add up the figures.

`stages.py` chains the last three.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.registry import capable_algorithm, refusals
from streamer.core.client_table import ClientTable
from streamer.core.ids import Ids
from streamer.core.instance import Instance, remeasure
from streamer.core.rules import most_loads
from streamer.core.solution import NOBODY
from streamer.engine.admit.admission import Admission, Run
from streamer.engine.admit.clients import ClientRegistry
from streamer.engine.admit.facilities import FacilityRegistry
from streamer.engine.admit.places import Places
from streamer.engine.admit.requests import EventResults, Steps
from streamer.engine.admit.timing import Clock, Timing
from streamer.engine.facility_events import FacilityEvents
from streamer.engine.fleet import Fleet
from streamer.engine.publish.publisher import FIXES_ALL, Publisher
from streamer.engine.publish.starts import Starts
from streamer.engine.record.recorder import Applied
from streamer.engine.stages import Stages
from streamer.engine.timers import Timers
from streamer.formats.state.entries import StoredState, version_for
from streamer.jit.kernel import Flags, Floats
from streamer.model.clients import NO_FACILITY
from streamer.model.event_columns import EventColumns
from streamer.model.events import Event, Join, Leave
from streamer.model.outcome import Gauges
from streamer.model.problem import Problem
from streamer.model.stored import Setup, Status

_FIRST = np.zeros(1, np.int32)


class Prepared(NamedTuple):
    """A batch whose first run has been admitted."""

    events: EventColumns
    runs: Iterator[Run]


class Engine:
    """A region's clients, facilities and algorithm. Call `start` once, then `apply` and `tick`. For one thread.

    The methods that describe the region follow the records. The solution in `instance` may be ahead of them.
    """

    def __init__(self, problem: Problem, stored: StoredState | None = None, clock: Clock | None = None) -> None:
        """Raises StateError if `stored` cannot be carried over."""
        stored = stored or StoredState()
        algorithm = capable_algorithm(problem)
        self.problem = problem
        self._clock = clock or Clock()
        if stored.setup is not None:
            stored.setup.check_same_space(self.setup)
        self._refusals = refusals(problem)
        self.facility_registry = FacilityRegistry(problem.facilities, stored.facilities, problem.max_open)
        self._starts = Starts(problem, can_pin="facility" not in self._refusals)
        self._fleet = Fleet(problem, self.facility_registry, self._starts, stored.origins)
        self.instance = self._fleet.instance
        self.instance.solution.log.counts["fills_at_facility"] = self._starts.is_on  # See `Timers.next_steps`.
        self.client_table = ClientTable(self.instance)
        self.client_registry = ClientRegistry(self.client_table, can_leave="leave" not in self._refusals)
        self._restore(stored)
        unchanged = stored.setup is not None and stored.setup == self.setup and not self.facility_registry.changed
        unchanged = unchanged and self._starts.has_stored_pins
        unchanged = unchanged and (FIXES_ALL in stored.arrays) == (problem.time_rules.move_rate == 0)
        self._saved = {name: array.copy() for name, array in stored.arrays.items()} if unchanged else None

        index = self.client_registry.index
        self.algorithm = algorithm(self.instance, problem.tuning)
        self.algorithm.inherit(stored.arrays, index.ids_of)
        self._stages = Stages(self._fleet, self.algorithm, index, stored, self._clock)
        self._timers = Timers(self._stages, self._fleet, self.client_table)
        self._facility_events = FacilityEvents(self._stages, self._timers, self._fleet, self.client_table)
        self._recorder = self._stages.recorder
        self.history = self._recorder.history
        self.timing = Timing(problem.time_rules, self._clock, index, stored.arrays, self.publisher.now)
        places = Places(problem.facilities, self.instance.origins, self.facility_registry)
        self._admission = Admission(
            self.client_table, places, self.client_registry, self.facility_registry, self.timing, self._refusals
        )

    def start(self) -> Applied:
        """The changes that no event caused: pinned facilities, and whatever follows from an edited set-up."""
        saved, self._saved = self._saved, None
        results = self._begin(0)
        self._recorder.replaced.append(self._remeasured)
        self._stages.start(saved)
        if not self._clock.is_live:
            self._timers.fire_starts(self.publisher.now, self.publisher.now)
        if leaves := self._admission.end_graces():
            self._take(leaves, results)
        self._stages.choose_publisher()
        gauges = self.gauges()
        self.history.start_from(gauges.cost, gauges.open_facilities, gauges.clients)
        return self._finish(results)

    def apply(self, events: Sequence[Event]) -> Applied:
        return self.apply_prepared(self.prepare(EventColumns.of(events, self.client_table.axes)))

    def prepare(self, events: EventColumns) -> Prepared:
        """The part of `apply` that holds the GIL before the algorithm can begin. `apply_prepared` must come next."""
        self.instance.solution.log.counts["is_interrupted"] = False
        only_explain = self.problem.explain and not self.problem.time_rules.are_on  # Times then decide nothing.
        runs = self._admission.runs(replace(events, times=None) if only_explain else events)
        return Prepared(events, chain(list(islice(runs, 1)), runs))

    def apply_prepared(self, prepared: Prepared) -> Applied:
        results = self._begin(len(prepared.events.kinds))
        for run in prepared.runs:
            if not self._take(run, results) or self._is_interrupted():
                break
        results.count_oddities(prepared.events.oddities)
        return self._finish(results, prepared.events.times)

    def interrupt(self) -> None:
        """From any thread: have the prepared batch end after the event under way. At least one event is taken."""
        self.instance.solution.log.counts["is_interrupted"] = True

    def apply_one(self, event: Event) -> Applied | None:
        """As `apply([event])`, without the hundred numpy calls of a batch. Not for a region with a time option.

        It takes only a join or a leave that is sure to be applied. For any other event it returns None.
        """
        if not isinstance(event, Join | Leave) or (slots := self._admission.admit_one(event)) is None:
            return None
        left, joined = slots.tolist()
        results = self._begin(1, {slot: event.client for slot in (left, joined) if slot != NOBODY})
        self._solve(Steps(_FIRST, slots[:1], slots[1:]))
        if left != NOBODY:
            self.client_registry.release(slots[:1])
        self._recorder.replaced.append(slots)
        results.counts["leave" if joined == NOBODY else "join" if left == NOBODY else "move", "applied"] = 1
        results.taken = 1
        return self._finish(results)

    def tick(self, read_up_to: float) -> Applied:
        """Let time pass with no event: expire clients, release moves, end starts, and let the algorithm idle.

        With no time option, nothing changes. Every event sent before `read_up_to` must have been applied. By a live
        clock, only some clients expire at once, and the algorithm takes one idle step at most.
        """
        results = self._begin(0)
        if self.problem.time_rules.are_on:
            self.instance.solution.log.counts["is_interrupted"] = False
            self.publisher.read_clock()
            self._take(self._admission.pass_time(float(read_up_to), self.publisher.now), results)
            if self._clock.is_live:
                self._timers.fire_live(read_up_to)
        return self._finish(results)

    # The stages.

    def _take(self, run: Run, results: EventResults) -> bool:
        """Solve, publish and record a run that has been admitted. Returns whether all of it was taken."""
        if run.starts_clock is not None:
            self._timers.start_clock(run.starts_clock)
        run, done = self._solve_run(run)
        self._admission.settle(run, done, results)
        self._recorder.replaced += [run.steps.leaving[:done], run.steps.joining[:done]]
        if done < len(run.steps.positions):
            return False
        if run.until is not None:
            self._timers.pass_time(run.until)
        if run.facility_event:
            outcome = "applied" if self._facility_events.apply(run.facility_event, results.taken - 1) else "ignored"
            results.counts[run.facility_event.type, outcome] += 1
        return True

    def _solve_run(self, run: Run) -> tuple[Run, int]:
        """Stop before the steps that the publisher must prepare for. Returns the run as it went, and the steps done."""
        steps, count, done = run.steps, len(run.steps.positions), 0
        if self.client_table.has_wishes and not self.publisher.keeps_places:
            wishes = self.client_table.wishes(steps.joining)
            asks = (steps.joining != NOBODY) & (wishes["is_fixed"] | (wishes["connected_to"] != NO_FACILITY))
            if asks.any():
                if (done := self._solve_up_to(steps, 0, first := int(asks.argmax()))) < first:
                    return run, done
                self._stages.choose_publisher(needs_pace=True)
                self.publisher.keep_places()
        if run.grows:
            if (done := self._solve_up_to(steps, done, count - 1)) < count - 1:
                return run, done
            if not self.publisher.make_room(int(steps.leaving[-1]), int(steps.joining[-1])):
                return self._admission.refuse_growth(run), done
        return run, done + self._solve(steps.part(done, count))

    def _solve_up_to(self, steps: Steps, first: int, end: int) -> int:
        """Take the steps before `end`, and pass on to the time of that one. Returns the first that is not done."""
        done = first + self._solve(steps.part(first, end))
        if done == end and steps.times is not None:
            self._timers.pass_time(float(steps.times[end]))
        return done

    def _solve(self, steps: Steps) -> int:
        """Pass joins and leaves through the stages, up to an interruption. Returns how many have been taken."""
        done = 0
        for end in self._stages.idling.ends_of_spells(steps.times, len(steps.positions)):
            while done < end:
                done += self._stages.take_clients(self._timers.next_steps(steps.part(done, end)))
                if self._is_interrupted() and (steps.positions[:done] >= 0).any():
                    return done
        return done

    def publish_solution(self) -> None:
        """Take the algorithm's solution as published from now on, with no record of how that differs."""
        self._stages.publish_solution()

    def _is_interrupted(self) -> bool:
        return bool(self.instance.solution.log.counts["is_interrupted"][0])

    def _begin(self, events: int, known_ids: dict[int, str] | None = None) -> EventResults:
        self._recorder.begin(events, known_ids or {})
        return EventResults()

    def _finish(self, results: EventResults, event_times: Floats | None = None) -> Applied:
        self.instance.revision += self._recorder.has_steps
        return self._recorder.finish(results, self.facility_registry.ids, event_times)

    # The region as the records describe it.

    @property
    def publisher(self) -> Publisher:
        return self._stages.publisher

    @property
    def seq(self) -> int:
        return self._recorder.seq

    @property
    def published(self) -> Instance:
        """The instance with the solution that the records describe, to read until the next event."""
        return self.publisher.instance()

    def gauges(self) -> Gauges:
        publisher, clients = self.publisher, self.client_registry
        gauges = publisher.gauges()._replace(
            down_facilities=self.facility_registry.down,
            max_open=self.problem.max_open,
            fixed_clients=clients.index.count if self.problem.time_rules.move_rate == 0 else clients.fixed_clients(),
            leaves_in_grace=self.timing.departures.leaves_in_grace(),
            held_expiries=self.timing.held_expiries(),
        )
        if not self.problem.facilities.capacitated:
            return gauges
        capacities = self.instance.solution.facilities["capacity"]
        limited = publisher.is_open() & np.isfinite(capacities)
        return gauges._replace(
            full_facilities=int(np.count_nonzero(self.is_full())),
            open_capacity=float(capacities[limited].sum()),
            used_capacity=float(publisher.limited_loads()[limited].sum()),
        )

    def is_full(self) -> Flags:
        """By facility index, whether it is open and has no room for one more client of its clients' mean weight."""
        loads = self.publisher.limited_loads()
        one_more = loads + loads / np.maximum(1, self.publisher.client_counts())
        full: Flags = one_more >= most_loads(self.instance.solution.facilities["capacity"])
        return full & self.publisher.is_open()

    def loads(self) -> Floats:
        """By facility index, the sum of its clients' weights. O(clients)."""
        facilities = self.publisher.facility_by_slot()
        connected = np.flatnonzero(facilities >= 0)
        weights = self.instance.space.clients["weight"][connected]
        return np.bincount(facilities[connected], weights, len(self.instance.facilities)).astype(np.float64)

    def facility_of(self, client: str) -> str | None:
        """None for a client that is unreachable or waits; KeyError for one that is not live."""
        facility = self.publisher.facility_by_slot()[self.client_registry.slot_of(client)]
        return self.instance.facilities[facility].id if facility >= 0 else None

    def assignment(self, clients: Sequence[str] | None = None) -> dict[str, str | None]:
        """Of all live clients, or of those among `clients`."""
        slots = self.instance.live_slots() if clients is None else self.client_registry.index.find(Ids.of(clients))
        slots = slots[slots != NOBODY]
        ids = np.append(self.facility_registry.ids, np.full(1, None))  # UNREACHABLE, -1, indexes the None.
        facilities = ids[self.publisher.facility_by_slot()[slots]]
        return dict(zip(self.client_registry.index.id_list(slots), facilities, strict=True))

    def open_facilities(self) -> list[str]:
        return sorted(self.facility_registry.ids[self.publisher.is_open()])

    def facility_states(self) -> NDArray[np.object_]:
        """By index: "down", else "closed", else "starting", else "draining", else "ready". O(facilities)."""
        states = np.full(len(self.instance.facilities), "ready", object)
        states[list(self.facility_registry.draining)] = "draining"
        states[np.flatnonzero(self._starts.is_starting())] = "starting"
        states[~self.publisher.is_open()] = "closed"
        known = self.facility_registry.known
        unusable = np.flatnonzero(~self.instance.solution.facilities["usable"]).tolist()
        states[[index for index in unusable if known[index].status is Status.DOWN]] = "down"
        return states

    def limitations(self) -> str | None:
        """What the algorithm rejects, in a sentence."""
        return "; ".join(self._refusals.values()) or None

    # Stored state, and the instance.

    @cached_property
    def setup(self) -> Setup:
        """Worked out only for stored state, as a large matrix's digest takes a second or two."""
        return Setup.of(self.problem, capable_algorithm(self.problem).parameters(self.problem.tuning))

    def format_version(self) -> int:
        """The oldest format that holds the state as it is now."""
        draining = bool(self.facility_registry.draining)
        return version_for(self.problem, draining=draining, wishes=self.client_table.has_wishes)

    def save(self) -> dict[str, NDArray[Any]]:
        """The arrays that a restart needs beyond the published solution. The caller copies them."""
        arrays = {**self.algorithm.save(), **self.publisher.save(), **self.timing.save(), **self._stages.idling.save()}
        return arrays | self._starts.save(self.publisher.now)

    def _restore(self, stored: StoredState) -> None:
        if stored.setup is not None:
            clients, facilities = stored.clients()
            self.client_registry.restore(clients)
            self.client_table.selectors.check_labels(self.problem.facilities.label_names)
            solution = self.instance.solution
            opened = list(stored.opened)
            solution.clients["facility"][clients.slots] = solution.clients["published"][clients.slots] = facilities
            solution.facilities["is_open"][opened] = solution.facilities["published"][opened] = True
        registry = self.facility_registry
        statuses = [known.status for known in registry.known]
        self._starts.restore(self.instance.facilities, statuses, stored.opened, stored.arrays)
        for index in range(len(registry.known)):
            self._fleet.sync(index)
        before = {
            index: stored.facilities[index] if index < len(stored.facilities) else None for index in registry.changed
        }
        self._remeasured = self._fleet.follow_sites(self.client_table, before)  # The start reports these slots.
        remeasure(self.instance.space, self.instance.solution)
