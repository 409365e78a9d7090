"""A trace, decoded once and held in memory, so that many trials can share it."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from streamer.engine.event_clock import MOST_AHEAD_SECONDS
from streamer.formats.events.decoder import EventDecoder
from streamer.formats.events.event_format import EventFormat
from streamer.formats.events.record import Record
from streamer.formats.events.slow_path import gather_fields
from streamer.formats.events.times import read_time
from streamer.formats.traces.trace import Trace
from streamer.model.errors import EventError
from streamer.model.event_columns import HEARTBEAT, INVALID, JOIN, LEAVE, NAMED_JOIN, SKIPPED, EventColumns
from streamer.model.problem import Problem

_SAMPLES = 200  # a trace is cut into at least this many batches, and distances are sampled after each
_UNTIMED_EVENTS = 100  # If none of the first so many has a time, the trace has no times.


class Workload(NamedTuple):
    """A trace's events, in batches."""

    batches: list[EventColumns]
    events: int
    client_hours: float  # 0 if the events have no times


def load_workload(trace: Trace, problem: Problem) -> Workload:
    rules = problem.time_rules
    decoder = EventDecoder(problem.facilities, trace.event_format, timed=rules.are_on, sessions=rules.sessions)
    clock = _ClientClock(trace.event_format, rules.expire_after or math.inf)
    decoded = []
    for records, _ in trace.batches:
        decoded.append(decoder.decode(records, [None] * len(records)))
        clock.add(records, decoded[-1])
    events = sum(len(batch.kinds) for batch in decoded)
    most = max(1, events // _SAMPLES)
    return Workload([part for batch in decoded for part in _parts(batch, most)], events, clock.seconds() / 3600)


def _parts(batch: EventColumns, most: int) -> Iterator[EventColumns]:
    """Of about equal length."""
    length = len(batch.kinds)
    count = math.ceil(length / most)
    return (batch.part(slice(length * part // count, length * (part + 1) // count)) for part in range(count))


class _ClientClock:
    """The time that clients have been live, added up, by the events' `time`. That time never goes back."""

    def __init__(self, event_format: EventFormat, expire_after: float) -> None:
        self._format = event_format
        self._expire_after = expire_after
        self._last_seen: dict[str, float] = {}  # by live client, in seconds from the first time
        self._counted = 0.0  # up to each client's last event
        self._elapsed = 0.0
        self._now: float | None = None
        self._events = 0
        self._latest_credible = time.time() + MOST_AHEAD_SECONDS

    def add(self, records: list[bytes], events: EventColumns) -> None:
        for record, kind, client in zip(records, events.kinds.tolist(), events.clients, strict=True):
            if self._now is None and self._events >= _UNTIMED_EVENTS:
                return
            if kind in (INVALID, SKIPPED):
                continue
            self._events += 1
            self._advance(record)
            if kind not in (JOIN, NAMED_JOIN, HEARTBEAT, LEAVE):
                continue
            is_live = False
            if client in self._last_seen:
                silence = self._elapsed - self._last_seen.pop(client)
                self._counted += min(silence, self._expire_after)
                is_live = silence < self._expire_after
            if kind in (JOIN, NAMED_JOIN) or (kind == HEARTBEAT and is_live):
                self._last_seen[client] = self._elapsed

    def seconds(self) -> float:
        return self._counted + sum(min(self._elapsed - seen, self._expire_after) for seen in self._last_seen.values())

    def _advance(self, record: bytes) -> None:
        try:
            moment = read_time(gather_fields(Record(self._format, record), self._format, "join").get("time"), "time")
        except EventError:
            return
        if moment > self._latest_credible:
            return
        before = moment if self._now is None else self._now
        self._now = max(before, moment)
        self._elapsed += self._now - before
