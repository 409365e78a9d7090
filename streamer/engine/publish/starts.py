"""The timers of facilities that take time to start, or must stay open for a while. See docs/starting.md.

A facility is *held* from its `open` until it is ready and its least time open has passed. The publisher does not close
it, and the algorithm takes it as pinned. One whose start has timed out *rests*, and the algorithm takes it as down.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.base import Saved
from streamer.formats.state.entries import require
from streamer.jit.kernel import Flags, Ints, Records, grown, indices_of, records
from streamer.model.facilities import Facility
from streamer.model.problem import Problem
from streamer.model.stored import Status

# A rest is this many boot times, and doubles with each timeout in a row.
_FIRST_REST, _LONGEST_REST = 4, 64

# The publisher's kernels keep `is_open`, `opened_at` and `said_ready`, and begin each hold. A closed facility
# `is_ready` if it needs no time to start. `is_pinned` says whether the algorithm has been told of its hold.
NO_STARTS = records(
    0,
    **dict.fromkeys(("boot_time", "min_open", "opened_at", "rests_until"), np.float64),
    timeouts=np.int32,
    **dict.fromkeys(
        ("works", "has_own_pin", "is_open", "is_ready", "said_ready", "is_held", "is_pinned", "has_timed_out"), np.bool_
    ),
)
_STORED = ("opened_at", "rests_until", "timeouts", "is_held", "said_ready")
_IS_STARTING, _KEPT_UNTIL, _NOW = "start.is_starting", "start.kept_until", "start.now"


class Starts:
    """A row for each facility, or none at all if there is no boot time and no least time open."""

    def __init__(self, problem: Problem, *, can_pin: bool) -> None:
        self.is_on = problem.time_rules.times_starts
        self.says_ready = problem.facilities.boot_time is not None
        self.awaits_ready = problem.time_rules.await_ready
        self.rows: Records = NO_STARTS
        self.is_as_stored = self.has_stored_pins = True  # Each is False if changed options have changed that.
        self._file = problem.facilities
        self._can_pin = can_pin
        self._max_open = problem.max_open

    def restore(
        self, facilities: Sequence[Facility], statuses: Sequence[Status], opened: Collection[int], arrays: Saved
    ) -> None:
        """Raises StateError."""
        count = len(facilities)
        stored = grown(NO_STARTS, count)
        for name in _STORED:
            stored[name] = grown(arrays.get(f"start.{name}", np.zeros(0)), count)[:count]
        require(not np.isnan(stored["opened_at"] + stored["rests_until"]).any(), "a start has no time")
        was_starting = grown(arrays.get(_IS_STARTING, np.zeros(0)), count)[:count].astype(bool)
        rows = grown(NO_STARTS, count)
        if self.is_on:
            self.rows = rows = stored.copy()
            rows["is_open"][list(opened)] = True
            rows["is_ready"] = ~was_starting
            rows["said_ready"] &= self.says_ready
            rows["rests_until"] *= self.awaits_ready
            if _NOW not in arrays:
                rows["opened_at"] = -math.inf
            now = float(arrays.get(_NOW, np.zeros(0)).max(initial=0.0))
            for index, (facility, status) in enumerate(zip(facilities, statuses, strict=True)):
                self.follow(index, facility, status, now)
                rows["is_held"][index] |= stored["is_held"][index] and status is not Status.REMOVED
            rows["is_pinned"] = self._pins()
        self.has_stored_pins = not self._can_pin or _agree(rows, stored, "is_held", "rests_until")
        owes_ready = self.says_ready and (rows["is_open"] & rows["is_ready"] & ~rows["said_ready"]).any()
        self.is_as_stored = self.is_on == (_NOW in arrays) and _agree(rows, stored, "is_held") and not owes_ready
        self.is_as_stored &= bool(((rows["is_open"] & ~rows["is_ready"]) == was_starting).all())

    def save(self, now: float) -> dict[str, NDArray[Any]]:
        """The two arrays that follow from the others are for readers that know no options."""
        if not self.is_on:
            return {}
        rows = self.rows
        derived = {_IS_STARTING: self.is_starting(), _KEPT_UNTIL: rows["opened_at"] + rows["min_open"]}
        return {f"start.{name}": rows[name] for name in _STORED} | derived | {_NOW: np.full(1, now)}

    def follow(self, index: int, facility: Facility, status: Status, now: float) -> None:
        """Take in a facility that is new or has changed. An outage or a drain ends its hold."""
        if not self.is_on:
            return
        if index >= len(self.rows):
            self.rows = grown(self.rows, index + 1)
        row, file = self.rows[index], self._file
        row["works"] = status is Status.WORKING
        row["boot_time"] = file.boot_time.of(facility) if file.boot_time else 0.0
        row["min_open"] = file.min_open.of(facility) if file.min_open and row["works"] else 0.0
        row["is_ready"] = row["boot_time"] == 0 or (row["is_open"] and row["is_ready"])
        is_young = not row["is_ready"] or now < row["opened_at"] + row["min_open"]
        row["is_held"] = row["is_open"] and row["works"] and is_young
        row["has_own_pin"] = facility.pinned and status is not Status.REMOVED

    def start_clock(self, now: float) -> None:
        """What was opened before any time was known counts as opened at the first."""
        opened_at = self.rows["opened_at"]
        opened_at[self.rows["is_open"] & (opened_at > -math.inf)] = now

    # What the algorithm is to see.

    def is_pinned(self, index: int) -> bool:
        return self.is_on and bool(self.rows["is_pinned"][index])

    def rests(self, index: int) -> bool:
        return self.is_on and bool(self.rows["rests_until"][index])

    def next_changed_pin(self) -> int | None:
        """A facility whose hold has begun or ended since the algorithm was told, which counts as told from now."""
        if not self.is_on or not len(changed := indices_of(self._pins() != self.rows["is_pinned"])):
            return None
        self.rows["is_pinned"][changed[0]] ^= True
        return int(changed[0])

    def _pins(self) -> Flags:
        """Under a limit on open facilities, the oldest holds get the pins that the user's own leave."""
        rows = self.rows
        pins: Flags = rows["is_held"] & rows["works"] & self._can_pin
        if self._max_open is not None:
            added = indices_of(pins & ~rows["has_own_pin"])
            spare = self._max_open - int(np.count_nonzero(rows["has_own_pin"]))
            pins[added[rows["opened_at"][added].argsort(kind="stable")][spare:]] = False
        return pins

    # Timers.

    def is_starting(self) -> Flags:
        starting: Flags = self.rows["is_open"] & ~self.rows["is_ready"]
        return starting

    def is_settled(self, is_chosen: Flags) -> Flags:
        """Whether a client's arrival can neither end a facility's start nor begin a hold.

        One that is held, or that the algorithm has chosen, does not close first.
        """
        rows = self.rows
        settled: Flags = rows["is_open"] & rows["is_ready"] & (is_chosen | rows["is_held"] | (rows["min_open"] == 0))
        return settled

    def due(self) -> float:
        """The time of the next timer."""
        if not self.is_on:
            return math.inf
        rows = self.rows
        ends = rows["opened_at"] + np.where(rows["is_ready"], rows["min_open"], rows["boot_time"])
        soonest = ends.min(initial=math.inf, where=rows["is_held"])
        return float(rows["rests_until"].min(initial=soonest, where=rows["rests_until"] > 0))

    def shortest_boot_time(self) -> float:
        """Of those above 0."""
        return float(self.rows["boot_time"].min(initial=math.inf, where=self.rows["boot_time"] > 0))

    def booted_by(self, moment: float) -> Ints:
        """The starting facilities whose boot time has passed by then."""
        return indices_of(self.is_starting() & (self.rows["opened_at"] + self.rows["boot_time"] <= moment))

    def make_ready(self, indices: Ints, now: float) -> list[float]:
        """Returns how long each has taken."""
        self.rows["is_ready"][indices] = True
        self.rows["timeouts"][indices] = 0
        return [now - opened_at for opened_at in self.rows["opened_at"][indices].tolist()]

    def end_holds(self, now: float) -> Ints:
        """Returns the facilities that may close from now on."""
        rows = self.rows
        ended = indices_of(rows["is_held"] & rows["is_ready"] & (rows["opened_at"] + rows["min_open"] <= now))
        rows["is_held"][ended] = False
        return ended

    def time_out(self, indices: Ints, now: float) -> None:
        rows = self.rows
        doublings = np.minimum(rows["timeouts"][indices], math.log2(_LONGEST_REST / _FIRST_REST))
        until = now + _FIRST_REST * 2**doublings * rows["boot_time"][indices]
        rows["rests_until"][indices] = np.maximum(until, np.nextafter(now, math.inf))
        rows["timeouts"][indices] += 1
        rows["has_timed_out"][indices] = True
        rows["is_held"][indices] = False

    def rested_by(self, moment: float) -> Ints:
        return indices_of((self.rows["rests_until"] > 0) & (self.rows["rests_until"] <= moment))

    def end_rests(self, indices: Ints | list[int]) -> None:
        if self.is_on:
            self.rows["rests_until"][indices] = 0.0


def _agree(one: Records, other: Records, *names: str) -> bool:
    return all((one[name] == other[name]).all() for name in names)
