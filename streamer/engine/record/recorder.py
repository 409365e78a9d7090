"""Collecting what a batch publishes, and adding up the figures of a run."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.core.change_log import NO_ENTRIES, Entries
from streamer.core.ids import IdIndex
from streamer.core.instance import Instance
from streamer.engine.admit.requests import EventResults
from streamer.engine.causes import previous_distances
from streamer.jit.kernel import Floats, Ints, Records, kernel, records
from streamer.model.changes import (
    CLOSE,
    EXPIRED,
    FORCED,
    NO_EVENT,
    OPEN,
    READY,
    RECONNECT,
    TIMED_OUT,
    Changes,
    Explanations,
)
from streamer.model.outcome import BatchStats, Reject

_MOVES, _FACILITY_CHANGES = range(2)
_NO_SLOTS = np.zeros(0, np.int32)


class Applied(NamedTuple):
    """What a batch of events changed."""

    changes: Changes
    rejects: list[Reject]
    stats: BatchStats
    replaced_slots: Ints  # those that a client joined or left, and maybe NOBODY


class _Part(NamedTuple):
    """Some of a batch's changes."""

    rows: Records
    clients: NDArray[np.object_]
    times: Floats | None
    previous_distances: Floats | None


class History:
    """Figures over the events so far. Each event counts once, with what held after it, even if it changed nothing."""

    def __init__(self) -> None:
        self.events = 0
        # The sums cover the first `counted` events. The `last_` figures have held since, and the clients since `time`.
        self.sums = records(
            1,
            **dict.fromkeys(("cost", "peak_cost", "client_seconds", "last_cost", "time"), np.float64),
            **dict.fromkeys(("counted", "open_facilities", "last_open_facilities", "last_clients"), np.int64),
        )
        self.sums["time"] = math.inf

    def start_from(self, cost: float, open_facilities: int, clients: int) -> None:
        self.sums["last_cost"], self.sums["last_open_facilities"] = cost, open_facilities
        self.sums["last_clients"] = clients

    def start_clock(self, now: float) -> None:
        self.sums["time"] = now

    def client_seconds(self, now: float) -> float:
        """The time that clients have been live, added up, since the clock started."""
        sums = self.sums[0]
        return float(sums["client_seconds"] + sums["last_clients"] * max(0.0, now - sums["time"]))

    def save(self) -> dict[str, Any]:
        sums = self.sums[0]
        since = self.events - int(sums["counted"])
        return {
            "events": self.events,
            "cost": float(sums["cost"] + since * sums["last_cost"]),
            "open_facilities": int(sums["open_facilities"] + since * sums["last_open_facilities"]),
            "peak_cost": float(max(sums["peak_cost"], sums["last_cost"] if since else 0.0)),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.sums["counted"] = self.events = int(saved.get("events", 0))
        for name in ("cost", "open_facilities", "peak_cost"):
            self.sums[name] = saved.get(name, 0)

    def figures(self) -> dict[str, float]:
        sums = self.save()
        events = max(1, self.events)
        return {
            "mean_cost": sums["cost"] / events,
            "peak_cost": sums["peak_cost"],
            "mean_open_facilities": sums["open_facilities"] / events,
        }


class Recorder:
    """Call `begin` for each batch, `add` for whatever is published, and then `finish`."""

    def __init__(
        self, index: IdIndex, seq: int, *, is_timed: bool, explained: Instance | None, clock: Callable[[], float]
    ) -> None:
        """With --explain, `explained` is the instance."""
        self._clock = clock
        self._explained = explained
        self.seq = seq  # of the last record
        self.history = History()
        self._index = index
        self._is_timed = is_timed

    def begin(self, events: int, known_ids: Mapping[int, str]) -> None:
        """`known_ids` has the clients of some slots. Looking one up would take a large part of a lone event's time."""
        self._known_ids = known_ids
        self.seconds = 0.0  # that the algorithm has taken
        self.replaced: list[Ints] = []
        self.start_seconds: list[float] = []
        self._parts: list[_Part] = []
        self._by_kind = np.zeros(FORCED + 1, np.int64)
        self._by_event = np.zeros((2, events), np.int64)

    def add(self, published: Entries) -> None:
        """Call it before the slots of those who left are freed."""
        rows, steps = published
        if not len(steps):
            return
        _add_up(rows, steps, self._by_kind, self._by_event, self.history.sums, self.history.events)
        times = steps["time"][rows["step"]] if self._is_timed else None
        distances = previous_distances(self._explained, rows) if self._explained else None
        self._parts.append(_Part(rows, self._clients_of(rows), times, distances))

    @property
    def has_steps(self) -> bool:
        return bool(self._parts)

    def finish(self, results: EventResults, facility_ids: NDArray[np.object_], event_times: Floats | None) -> Applied:
        rows, clients, times, distances = self._parts[0] if len(self._parts) == 1 else self._joined()
        by_kind = self._by_kind.tolist()
        stats = BatchStats(
            events={key: count for key, count in results.counts.items() if count},
            reconnections=by_kind[RECONNECT] + by_kind[FORCED],
            opened=by_kind[OPEN],
            closed=by_kind[CLOSE] + by_kind[TIMED_OUT],
            reconnections_by_event=self._by_event[_MOVES, : results.taken],
            facility_changes_by_event=self._by_event[_FACILITY_CHANGES, : results.taken],
            algorithm_seconds=self.seconds,
            notices=results.notices,
            forced=by_kind[FORCED],
            expired=by_kind[EXPIRED],
            stale_sessions=results.stale_sessions,
            start_seconds=self.start_seconds,
            timed_out_starts=by_kind[TIMED_OUT],
        )
        changes = Changes(self.seq + 1, rows, clients, facility_ids, times)
        if distances is not None:
            changes.explanations = Explanations(
                self._times_of(rows, event_times) if times is None else times, distances
            )
        self.seq += len(rows)
        self.history.events += results.taken
        replaced = self.replaced[0] if len(self.replaced) == 1 else np.concatenate([_NO_SLOTS, *self.replaced])
        self._parts, self.replaced = [], []
        return Applied(changes, results.rejects, stats, replaced)

    def _times_of(self, rows: Records, event_times: Floats | None) -> Floats:
        """With no time option: each change's event's own time, or else the machine's."""
        if event_times is None:
            return np.full(len(rows), self._clock())
        times = np.append(event_times, math.nan)[rows["event"]]  # NO_EVENT indexes the last.
        return np.where(times >= 0, times, self._clock())

    def _clients_of(self, rows: Records) -> NDArray[np.object_]:
        """None for a facility's change."""
        if len(rows) == 1 and (client := self._known_ids.get(int(rows["slot"][0]))):
            return np.array([client], object)
        of_client = rows["kind"] > CLOSE
        clients = np.full(len(rows), None)
        clients[of_client] = self._index.ids_of(rows["slot"][of_client])
        return clients

    def _joined(self) -> _Part:
        empty = _Part(NO_ENTRIES.changes, np.zeros(0, object), np.zeros(0), np.zeros(0))
        rows, clients, times, distances = zip(empty, *self._parts, strict=True)
        return _Part(
            np.concatenate(rows, dtype=empty.rows.dtype),  # Or else numpy works the type out for each part.
            np.concatenate(clients),
            np.concatenate(times) if self._is_timed else None,
            np.concatenate(distances) if self._explained else None,
        )


@kernel
def _add_up(
    rows: Records, steps: Records, by_kind: NDArray[np.int64], by_event: NDArray[np.int64], sums: Records, earlier: int
) -> None:
    """Give each change its event, count it, and bring the history up to the last step. `earlier` events came before."""
    for row in rows:
        row.event = max(steps[row.step].event, NO_EVENT)
        by_kind[row.kind] += 1
        if row.event != NO_EVENT:
            by_event[_MOVES, row.event] += row.kind == RECONNECT or row.kind == FORCED
            by_event[_FACILITY_CHANGES, row.event] += row.kind <= CLOSE and row.kind != READY
    total = sums[0]
    for step in steps:
        if step.time > total.time:
            total.client_seconds += total.last_clients * (step.time - total.time)
            total.time = step.time
        total.last_clients = step.clients
        if step.event < 0:  # What time alone changes counts from the next event that changes something.
            continue
        events = earlier + step.event - total.counted
        if events > 0:
            total.cost += events * total.last_cost
            total.open_facilities += events * total.last_open_facilities
            total.peak_cost = max(total.peak_cost, total.last_cost)
            total.counted += events
        total.last_cost = step.cost
        total.last_open_facilities = step.open_facilities
