"""The publisher of a region that has nothing to hold back, which is also the interface of the one that has."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.base import Algorithm, Saved
from streamer.core.change_log import NO_ENTRIES, Entries
from streamer.core.ids import IdIndex
from streamer.core.instance import Instance
from streamer.engine.admit.requests import Steps
from streamer.jit.kernel import Flags, Floats, Ints
from streamer.model.changes import CLOSE
from streamer.model.outcome import Gauges
from streamer.model.stored import runs

FIXES_ALL = "time.fixes_all"  # an array that is stored only with --move-rate 0
_LATEST_TIME = "latest_time"


def latest_time(arrays: Saved) -> float:
    """The time of the last record of a run that had a time option, if a later run without one kept it."""
    return float(arrays.get(_LATEST_TIME, np.zeros(0)).max(initial=0.0))


class Publisher:
    """Publishes the algorithm's solution as it is. The methods that publish return the entries to record."""

    def __init__(self, algorithm: Algorithm, index: IdIndex, now: float) -> None:
        self._index = index
        self._algorithm = algorithm
        self._instance = algorithm.instance
        self._now = now

    @property
    def now(self) -> float:
        """No later record is dated before this."""
        return self._now

    def follow(self, solved: Entries, steps: Steps) -> Entries:
        """Publish the joins and leaves that the algorithm has just taken."""
        solved.steps["event"] = steps.positions
        if steps.times is not None:
            solved.steps["time"] = steps.times
        return self._in_order(solved)

    def follow_facilities(self, solved: Entries, position: int) -> Entries:
        """Publish the one step that a facility event, or a start with another set-up, has led to."""
        solved.steps["event"] = position
        return self._in_order(solved)

    def resume(self) -> Entries:
        """In place of `follow_facilities`, at a start that takes up stored state just as it was left."""
        return NO_ENTRIES

    def follow_starts(self, facilities: Ints, position: int) -> Entries:
        """Publish the one step in which these facilities have become ready, or free to close."""
        return NO_ENTRIES

    def pass_time(self, until: float) -> Entries:
        """Publish the moves that the cap allows by then, each at the moment when it does."""
        return NO_ENTRIES

    @property
    def wants_permit(self) -> bool:
        """Whether a facility waits for another to close, so that any move or leave may open it."""
        return False

    def steps_to_permit(self, leaving: Ints) -> int:
        """While a permit is wanted: how many of these steps it takes, at the least, to free one."""
        return 1

    def pass_to_opening(self, until: float) -> tuple[Entries, bool]:
        """As `pass_time`, but it stops at a move that opens a facility. Also says whether it has stopped."""
        return NO_ENTRIES, False

    def start_clock(self, now: float) -> None:
        """Take this as the first time that is known. None has passed before it."""

    def read_clock(self) -> None:
        """Move on to the machine's time, if that is what paces the moves."""

    def note_commit(self) -> None:
        """Moves reach their servers when they are committed, so the cap counts them from then."""

    @property
    def keeps_places(self) -> bool:
        """Whether it can keep a client that is fixed, or that says where it is connected, off its target."""
        return False

    def keep_places(self) -> None:
        """Do so from now on, also after restarts."""
        raise NotImplementedError

    def make_room(self, left: int, joined: int) -> bool:
        """Whether a fixed client can grow where it is. If so, its step must come next."""
        raise NotImplementedError

    def hand_back(self, index: int) -> bool:
        """As a drain ends: put those who had nowhere else to go back in the solution. Returns whether there are any."""
        return False

    def withdraw_target(self) -> bool:
        """If waiting moves may have made the solution cut off the wrong client, put what is published in its place."""
        return False

    def restore(self, arrays: Saved, *, has_published: bool) -> None:
        """Before the algorithm starts: take up what was stored. Raises StateError."""

    def save(self) -> dict[str, NDArray[Any]]:
        return {_LATEST_TIME: np.full(1, self._now)} if self._now else {}

    def instance(self) -> Instance:
        """The instance with the published solution, to read until the next event."""
        return self._instance

    def facility_by_slot(self) -> Ints:
        return self._instance.solution.clients["facility"]

    def is_open(self) -> Flags:
        return self._instance.solution.facilities["is_open"]

    def client_counts(self) -> Ints:
        """By facility."""
        return self._instance.solution.facilities["load"]

    def limited_loads(self) -> Floats:
        """By facility, the sum of its clients' weights, or 0 if it has no capacity. O(facilities)."""
        return self._algorithm.loads()

    def gauges(self) -> Gauges:
        """Those that depend on what is published, but for those of capacity."""
        totals = self._instance.solution.totals[0]
        waiting = self._algorithm.waiting_clients()
        return Gauges(
            clients=self._index.count,
            unreachable_clients=int(totals["unreachable"]) - waiting,
            waiting_clients=waiting,
            open_facilities=int(totals["open_facilities"]),
            down_facilities=0,
            opening_cost=float(totals["opening"]),
            connection_cost=float(totals["connection"]),
        )

    def _in_order(self, entries: Entries) -> Entries:
        """Sort each step's clients by id. Slots depend on how the input was batched, and the output must not."""
        rows = entries.changes
        if len(rows) < 2:
            return entries
        of_client = rows["kind"] > CLOSE
        follows = of_client[1:] & of_client[:-1] & (rows["step"][1:] == rows["step"][:-1])
        if not follows.any():
            return entries
        padded = np.concatenate([[False], follows, [False]])
        firsts, lasts = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
        lengths = lasts + 1 - firsts
        positions = runs(firsts, lengths)
        ids = self._index.id_list(rows["slot"][positions])
        order: list[int] = []
        for length in lengths.tolist():
            order += sorted(range(len(order), len(order) + length), key=ids.__getitem__)
        rows.put(positions, rows.take(positions[order]))
        return entries
