"""The log in which an algorithm, or the publisher, lists what each of its steps changed.

A step is an event that changes something, or a change that the passing of time causes. The engine empties the log.
"""

from typing import NamedTuple

import numpy as np

from streamer.jit.kernel import Records, inline_kernel, records
from streamer.jit.tuples import by_reference
from streamer.model.changes import NO_CAUSE

# No step starts once the log holds this many changes or steps.
HELD = 1 << 16


@by_reference
class ChangeLog(NamedTuple):
    """The arrays are only filled as far as `counts` says."""

    changes: Records  # as `model.changes.Changes` describes them, each with the row of its `step`
    # The position of the `event` and the `time`, which the publisher fills in. Then the figures after the step: the
    # `cost`, the `open_facilities` and the live `clients`.
    steps: Records
    # One row: `changes` and `steps`, and whether the work `is_interrupted`. A log that `fills_at_facility` `is_full`
    # once a step has opened or closed one.
    counts: Records


class Entries(NamedTuple):
    """What was taken out of a log."""

    changes: Records
    steps: Records


def empty_log() -> ChangeLog:
    i4, f8, flag = np.int32, np.float64, np.bool_
    return ChangeLog(
        records(0, event=i4, step=i4, kind=np.int16, cause=np.int16, slot=i4, facility=i4, previous=i4, distance=f8),
        records(0, event=i4, open_facilities=i4, clients=i4, time=f8, cost=f8),
        records(1, changes=np.int64, steps=np.int64, is_interrupted=flag, fills_at_facility=flag, is_full=flag),
    )


def resized(log: ChangeLog, changes: int, steps: int) -> ChangeLog:
    """An empty log with room for so many. Rows take no memory until they are written."""
    return ChangeLog(np.zeros(changes, log.changes.dtype), np.zeros(steps, log.steps.dtype), log.counts)


def take_entries(log: ChangeLog) -> Entries:
    """Empty the log. The steps are not copied, so they hold only until the next is logged."""
    counts = log.counts[0]
    changes = log.changes.take(np.arange(counts["changes"]))  # Faster than `copy` on records.
    steps = log.steps[: counts["steps"]]
    counts["changes"] = counts["steps"] = counts["is_full"] = 0
    return Entries(changes, steps)


NO_ENTRIES = take_entries(empty_log())


@inline_kernel
def can_start_step(log: ChangeLog) -> bool:
    """Whether another step may start before the log is emptied. After an interruption, only a first one may."""
    counts = log.counts[0]
    return bool(counts.changes < HELD and counts.steps < (1 if counts.is_interrupted or counts.is_full else HELD))


@inline_kernel
def log_change(log: ChangeLog, kind: int, slot: int, facility: int, previous: int, distance: float) -> None:
    counts = log.counts[0]
    change = log.changes[counts.changes]
    change.step = counts.steps
    change.kind = kind
    change.cause = NO_CAUSE
    change.slot = slot
    change.facility = facility
    change.previous = previous
    change.distance = distance
    counts.changes += 1


@inline_kernel
def log_step(log: ChangeLog, cost: float, open_facilities: int, clients: int) -> int:
    """End the step whose changes have just been logged, and return its row."""
    counts = log.counts[0]
    step = log.steps[counts.steps]
    step.cost = cost
    step.open_facilities = open_facilities
    step.clients = clients
    counts.steps += 1
    return int(counts.steps - 1)
