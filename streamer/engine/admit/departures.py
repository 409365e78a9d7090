"""Departures that time causes: a silent client expires, within a limit, and a leave takes effect after its grace.

A client has one deadline at most. While its leave is in its grace it cannot expire, and only a join counts for it.
"""

import heapq
import math
from bisect import bisect_right, insort
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.base import Saved
from streamer.core.ids import IdIndex, Ids
from streamer.core.solution import NOBODY
from streamer.engine.admit.clients import GRACE_BEGUN, LEFT, MOVED
from streamer.engine.admit.deadlines import Deadlines
from streamer.engine.admit.requests import BEGINS_GRACE, IN_GRACE, NO_GRACE, Departure, Requests
from streamer.jit.kernel import Flags, Floats, Ints, Records
from streamer.model.changes import GRACE_ENDED, NO_EVENT
from streamer.model.event_columns import JOIN, LEAVE
from streamer.model.time_rules import TimeRules

_LAST_SEEN, _LEFT_AT, _COUNTED_UNTIL = "time.last_seen", "time.left_at", "time.expiry_counts_until"


class ExpiryLimit:
    """A sliding window. Each expiry counts against the limit for the next `seconds`."""

    def __init__(self, share: float, seconds: float, ends: list[float]) -> None:
        self._share = share
        self._seconds = seconds
        self.ends = ends  # ascending: when each expiry stops counting

    def copy(self) -> "ExpiryLimit":
        return ExpiryLimit(self._share, self._seconds, self.ends.copy())

    def next_chance(self, now: float, live: int) -> float:
        """`now` if one more client may expire, and else the time at which to ask again.

        The share is of the clients that would be live, had none expired within the window.
        """
        first = bisect_right(self.ends, now)
        counted = len(self.ends) - first
        allowed = max(1, math.floor(self._share * (live + counted) + 1e-9))  # 0.29 · 100 is 28.999…
        return now if counted < allowed else self.ends[first]

    def count(self, time: float) -> None:
        """Old entries go only once they are the greater part, so that a commit mostly stores just the new ones."""
        if 2 * (over := bisect_right(self.ends, time)) > len(self.ends):
            del self.ends[:over]
        insort(self.ends, time + self._seconds)


class Departures:
    """The clients' deadlines. Only `settle` and `start_periods` change them."""

    def __init__(self, rules: TimeRules, index: IdIndex, arrays: Saved, now: float) -> None:
        """Clients of a region that had no expiry count as seen `now`."""
        self._index = index
        self._gives_grace = rules.leave_grace is not None
        self._grace = self._silence = self._limit = None
        if self._gives_grace or _LEFT_AT in arrays:
            self._grace = Deadlines(rules.leave_grace or 0.0, index, arrays.get(_LEFT_AT), math.inf)
        if rules.expire_after:
            self._silence = Deadlines(rules.expire_after, index, arrays.get(_LAST_SEEN), now)
            if self._grace:
                self._silence.end(self._grace.running())
            if rules.expire_limit:
                ends = sorted(arrays.get(_COUNTED_UNTIL, np.zeros(0)).tolist())
                self._limit = ExpiryLimit(rules.expire_limit, rules.expire_after, ends)

    def save(self) -> dict[str, NDArray[Any]]:
        arrays = {_LAST_SEEN: self._silence.since} if self._silence else {}
        arrays |= {_LEFT_AT: self._grace.since} if self._grace else {}
        return arrays | ({_COUNTED_UNTIL: np.array(self._limit.ends, np.float64)} if self._limit else {})

    def leaves_in_grace(self) -> int:
        return len(self._grace.running()) if self._grace else 0

    def held_expiries(self, now: float) -> int:
        """How many clients are still live, though they were due to expire by then."""
        return len(self._silence.due_slots(now)) if self._silence and self._limit else 0

    def start_periods(self, now: float) -> None:
        if self._silence:
            self._silence.begin_by(now)

    def without_grace(self, now: float) -> list[Departure]:
        """At a start with no --leave-grace: the leaves that an earlier run had put off. It forgets them."""
        if self._gives_grace or self._grace is None:
            return []
        leaving = self._grace.of(self._grace.running())
        self._grace = None
        return [Departure(0, client, now, GRACE_ENDED) for _, client in leaving]

    def among(self, requests: Requests, now: float, due_by: float) -> list[Departure]:
        """Mark the requests that a grace affects, and list who departs between them, of those who are `due_by` then."""
        assert requests.stamps is not None
        plan = self._plan(now, due_by, due_by, len(requests.rows), None)
        if not (self._grace or plan.has_deadlines):
            return []
        counted = np.flatnonzero(requests.stamps["counts"])
        rows = requests.rows.take(counted)
        clients = list(map(requests.clients.__getitem__, counted.tolist()))
        slots = self._index.find(Ids.of(clients))
        plan.live = {client for client, slot in zip(clients, slots.tolist(), strict=True) if slot != NOBODY}
        if self._grace:
            slots = slots[slots != NOBODY]
            plan.leaving |= {client: end for end, client in self._grace.of(slots[self._grace.since[slots] < math.inf])}
        times = requests.stamps["time"][counted].tolist()
        events = zip(counted.tolist(), clients, rows["kind"].tolist(), rows["is_stale"].tolist(), times, strict=True)
        marks = []
        for row, client, kind, is_stale, time in events:
            plan.pass_time(min(time, due_by), row)
            marks.append(NO_GRACE if is_stale else plan.take(client, kind, time))
        requests.rows["grace"] = NO_GRACE
        requests.rows["grace"][counted] = marks
        return plan.departures

    def until(self, now: float, until: float, due_by: float, most: int | None = None) -> list[Departure]:
        """Who departs as time passes with no event, of those who are `due_by` then. `most` is for each cause."""
        plan = self._plan(now, until, due_by, 0, most)
        plan.pass_time(until, 0)
        return plan.departures

    def settle(self, rows: Records, stamps: Records, slots: Ints, is_seen: Flags, left_at: Floats) -> None:
        """Follow requests that have been applied. Each has its client's slot, and a time for a grace to begin at."""
        gone = rows["leaving"][(rows["outcome"] == MOVED) | (rows["outcome"] == LEFT)]
        if self._silence:
            self._silence.begin(slots[is_seen], stamps["seen"][is_seen])
            self._silence.end(gone)
        if self._limit:
            for time in stamps["time"][rows["position"] == NO_EVENT].tolist():
                self._limit.count(time)
        if self._grace:
            begins = rows["outcome"] == GRACE_BEGUN
            changed = begins | (is_seen & (rows["kind"] == JOIN))
            self._grace.begin(slots[changed], np.where(begins, left_at, math.inf)[changed])
            self._grace.end(gone)
            if self._silence:
                self._silence.end(slots[begins][self._grace.since[slots[begins]] < math.inf])

    def _plan(self, now: float, until: float, due_by: float, joins: int, most: int | None) -> "_Plan":
        is_held = self._limit is not None and self._limit.next_chance(until, self._index.count + joins) > until
        silent = self._silence.due(due_by, most) if self._silence and not is_held else []
        leaving = self._grace.due(due_by, most) if self._grace else []
        limit = self._limit.copy() if self._limit and silent else None
        return _Plan(now, self._index.count, silent, limit, leaving, self._grace.seconds if self._grace else None)


class _Plan:
    """A rehearsal of some events, in order of time, which finds the departures that fall between them.

    The events must span less than the period of expiry, so that nobody whom they name can expire afterwards.
    """

    def __init__(
        self,
        now: float,
        clients: int,
        silent: list[tuple[float, str]],
        limit: ExpiryLimit | None,
        leaving: list[tuple[float, str]],
        grace: float | None,
    ) -> None:
        self.departures: list[Departure] = []
        self.has_deadlines = bool(silent or leaving)
        self.live: set[str] = set()  # of those whom the events name
        self.leaving = {client: end for end, client in leaving}  # those in their grace, and when it ends
        self._now = now
        self._clients = clients
        self._silent = deque(silent)
        self._heard: set[str] = set()  # Their entries in `_silent` are void.
        self._limit = limit
        self._ends = leaving  # a heap, in which an entry is void unless `leaving` agrees with it
        self._grace = grace

    def take(self, client: str, kind: int, time: float) -> int:
        """Follow an event, and return its row's `grace`."""
        self._heard.add(client)
        if kind == JOIN:
            self._clients += client not in self.live
            self.live.add(client)
            self.leaving.pop(client, None)
        elif client in self.leaving:
            return IN_GRACE
        elif kind == LEAVE and client in self.live:
            if self._grace is not None:
                self.leaving[client] = time + self._grace
                heapq.heappush(self._ends, (time + self._grace, client))
                return BEGINS_GRACE
            self._remove(client)
        return NO_GRACE

    def pass_time(self, until: float, row: int) -> None:
        """List those who depart by then, ahead of this row. At one moment, leaves come before expiries."""
        while self._silent or (self._ends and self._ends[0][0] <= until):
            leave_at = max(self._ends[0][0], self._now) if self._ends else math.inf
            expire_at = max(self._silent[0][0], self._now) if self._silent else math.inf
            chance = self._limit.next_chance(expire_at, self._clients) if self._limit and self._silent else expire_at
            if min(leave_at, chance) > until:
                break
            self._now = min(leave_at, chance)
            if leave_at <= chance:
                self._end_grace(row)
            elif chance == expire_at:
                self._expire(row)
        self._now = max(self._now, until)

    def _end_grace(self, row: int) -> None:
        end, client = heapq.heappop(self._ends)
        if self.leaving.get(client) == end:
            del self.leaving[client]
            self._remove(client)
            self.departures.append(Departure(row, client, self._now, GRACE_ENDED))

    def _expire(self, row: int) -> None:
        _, client = self._silent.popleft()
        if client not in self._heard:
            self._remove(client)
            self.departures.append(Departure(row, client, self._now, NO_EVENT))
            if self._limit:
                self._limit.count(self._now)

    def _remove(self, client: str) -> None:
        self.live.discard(client)
        self._clients -= 1
