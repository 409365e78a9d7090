"""The three stages after admission. Whatever the algorithm is given here is then published and recorded."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from streamer.algorithms.base import Algorithm, Saved
from streamer.core.change_log import NO_ENTRIES, Entries, take_entries
from streamer.core.ids import IdIndex
from streamer.core.instance import remeasure
from streamer.core.solution import NOBODY, end_event, recount_opening
from streamer.engine.admit.requests import Steps
from streamer.engine.admit.timing import Clock
from streamer.engine.causes import add_causes
from streamer.engine.fleet import Fleet
from streamer.engine.idling import Idling
from streamer.engine.publish.publisher import Publisher, latest_time
from streamer.engine.record.recorder import Recorder
from streamer.formats.state.entries import StoredState
from streamer.jit.kernel import Ints
from streamer.model.changes import NO_EVENT, OUTAGE, SETUP

Work = Callable[[], None]  # one step of the algorithm's, which is ended here

_NO_EVENT, _NOBODY = np.full(1, NO_EVENT, np.int32), np.full(1, NOBODY, np.int32)


class Stages:
    """The algorithm, the publisher and the recorder of one region."""

    def __init__(self, fleet: Fleet, algorithm: Algorithm, index: IdIndex, stored: StoredState, clock: Clock) -> None:
        """Raises StateError."""
        self._fleet = fleet
        self._problem = problem = fleet.problem
        self._instance = fleet.instance
        self._index = index
        self._clock = clock
        is_timed = problem.time_rules.are_on
        self.algorithm = algorithm
        self.publisher = Publisher(algorithm, index, latest_time(stored.arrays))
        self.choose_publisher(needs_pace=any(name.startswith("time.") for name in stored.arrays))
        self.publisher.restore(stored.arrays, has_published=stored.seq > 0)
        self.idling = Idling(stored.arrays, self.publisher.now, is_on=is_timed and algorithm.can_idle)
        explained = self._instance if problem.explain else None
        self.recorder = Recorder(index, stored.seq, is_timed=is_timed, explained=explained, clock=clock.read)

    def start(self, saved: Saved | None) -> None:
        """`saved` is as `Algorithm.start` takes it."""
        if saved is None:
            self._follow_facilities(partial(self.algorithm.start, None), NO_EVENT, is_set_up=True)
            self.idling.note_changes(1, self.publisher.now)
        else:
            self._solve(partial(self.algorithm.start, saved))
            self.record(self.publisher.resume())

    def take_clients(self, steps: Steps) -> int:
        """Joins and leaves. Returns how many the algorithm has taken before it stopped, which is at least one."""
        began = time.perf_counter()
        done = self.algorithm.apply(steps.leaving, steps.joining)
        self.recorder.seconds += time.perf_counter() - began
        self.record(self.publisher.follow(self._solved(steps.joining), steps.part(0, done)))
        self.idling.note_changes(done, self.publisher.now)
        return done

    def take_facilities(
        self, indices: list[int], position: int, work: Work | None = None, *, is_set_up: bool = False
    ) -> None:
        """Facilities that have changed. `work` is what the algorithm must do, if `facility_changed` is not enough.

        Several change at once, or else clients would be shifted onto one that is about to fail.
        """
        if repinned := set(iter(self._fleet.starts.next_changed_pin, None)).difference(indices):
            indices, work = [*indices, *repinned], self.solve_again
        for index in indices:
            self._fleet.sync(index)
        recount_opening(self._instance.solution)
        usual = partial(self.algorithm.facility_changed, indices[0]) if len(indices) == 1 else self.solve_again
        self._follow_facilities(work or usual, position, is_set_up=is_set_up)

    def solve_again(self) -> None:
        remeasure(self._instance.space, self._instance.solution)
        self.algorithm.start(None)

    def idle(self, now: float) -> None:
        self._take_unasked(lambda: self.idling.note_step(now, may_find_more=self.algorithm.idle()), now)
        self.record(NO_ENTRIES)

    def record(self, published: Entries) -> None:
        """Record what has been published, and have the algorithm follow the holds that it has begun or ended."""
        self.recorder.add(published)
        starts = self._fleet.starts
        while starts.is_on and (index := starts.next_changed_pin()) is not None:
            self._fleet.sync(index)
            if not starts.is_pinned(index):
                self.idling.note_unpinned(self.publisher.now)
            self._take_unasked(partial(self.algorithm.pin_changed, index), self.publisher.now)

    def choose_publisher(self, *, needs_pace: bool = False) -> None:
        """The records follow the solution at a pace while a time option, a drain or a client asks for that."""
        needs_pace = needs_pace or self._problem.time_rules.are_on or self.publisher.keeps_places
        if not (needs_pace or self._fleet.registry.draining):
            self.publish_solution()  # With no cap, nothing is left waiting.
        elif type(self.publisher) is Publisher:
            from streamer.engine.publish.paced import PacedPublisher  # Only now, so that others do not wait for it.

            now, starts = self.publisher.now, self._fleet.starts
            self.publisher = PacedPublisher(self.algorithm, self._index, now, self._problem, self._clock, starts)

    def publish_solution(self) -> None:
        """Take the algorithm's solution as published from now on, with no record of how that differs."""
        self.publisher = Publisher(self.algorithm, self._index, self.publisher.now)

    def _follow_facilities(self, work: Work, position: int, *, is_set_up: bool) -> None:
        solved = self._solve(work, is_set_up=is_set_up)
        if self.publisher.withdraw_target():
            solved = self._solve(partial(self.algorithm.start, None), is_set_up=is_set_up)
        published = self.publisher.follow_facilities(solved, position)
        if is_set_up:  # To the publisher, a facility that has left the file is down.
            published.changes["cause"][published.changes["cause"] == OUTAGE] = SETUP
        self.record(published)

    def _take_unasked(self, work: Work, now: float) -> None:
        """A step that no event has caused."""
        if len((solved := self._solve(work)).changes):
            self.recorder.add(self.publisher.follow(solved, Steps(_NO_EVENT, _NOBODY, _NOBODY, np.full(1, now))))

    def _solve(self, work: Work, *, is_set_up: bool = False) -> Entries:
        began = time.perf_counter()
        work()
        end_event(self._instance.solution, NOBODY, NOBODY)
        self.recorder.seconds += time.perf_counter() - began
        return self._solved(_NOBODY, is_set_up=is_set_up)

    def _solved(self, joining: Ints, *, is_set_up: bool = False) -> Entries:
        """The algorithm's changes since the last call. `joining` has the slot that each of its steps has added."""
        solved = take_entries(self._instance.solution.log)
        if self._problem.explain:
            add_causes(self._instance, solved.changes, joining, is_set_up=is_set_up)
        return solved
