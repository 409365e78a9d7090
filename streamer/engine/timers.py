"""What falls due between events: waiting moves, the ends of starts, holds and rests, and the steps of a lull.

Each happens at its own time, however the events are cut into batches. So the algorithm, which runs ahead of the
publisher, is given no step that comes after a timer.
"""

import numpy as np

from streamer.core.client_table import ClientTable
from streamer.core.solution import NOBODY
from streamer.engine.admit.requests import Steps
from streamer.engine.fleet import Fleet
from streamer.engine.stages import Stages
from streamer.jit.kernel import Ints
from streamer.model.changes import NO_EVENT
from streamer.model.clients import NO_FACILITY


class Timers:
    """It keeps no state of its own."""

    def __init__(self, stages: Stages, fleet: Fleet, clients: ClientTable) -> None:
        self._stages = stages
        self._registry = fleet.registry
        self._starts = fleet.starts
        self._instance = fleet.instance
        self._clients = clients

    def start_clock(self, now: float) -> None:
        """Take this as the first time that is known."""
        stages = self._stages
        stages.publisher.start_clock(now)
        stages.recorder.history.start_clock(now)
        stages.idling.note_changes(0, stages.publisher.now)
        self._starts.start_clock(stages.publisher.now)

    def pass_time(self, until: float) -> None:
        self.fire_until(until)
        self._stages.recorder.add(self._stages.publisher.pass_time(until))

    def fire_until(self, until: float) -> None:
        """As `pass_time`, but it leaves the last waiting moves for the publisher to release before its next step."""
        while True:
            due = min(self._starts.due(), self._stages.idling.due)
            if self._starts.is_on and self._stages.publisher.wants_permit and self._opens_by(min(due, until)):
                continue
            if due > until:
                return
            if due < self._stages.idling.due:
                self.fire_starts(due, due)
            else:
                self._stages.idle(due)

    def _opens_by(self, until: float) -> bool:
        """A waiting move can free a permit, and so begin a start with timers of its own."""
        published, has_opened = self._stages.publisher.pass_to_opening(until)
        self._stages.record(published)
        return has_opened

    def fire_live(self, read_up_to: float) -> None:
        """By a live clock, what is due happens now, and the algorithm takes one idle step at most."""
        stages = self._stages
        self.fire_starts(stages.publisher.now, read_up_to)
        if stages.idling.due <= stages.publisher.now:
            stages.idle(stages.publisher.now)

    def fire_starts(self, now: float, read_up_to: float) -> None:
        """End the starts, holds and rests that are due. No start times out while its event may be in a backlog."""
        stages, starts = self._stages, self._starts
        if starts.due() > now:
            return
        stages.recorder.add(stages.publisher.pass_time(now))
        now = stages.publisher.now
        booted = starts.booted_by(min(now, read_up_to) if starts.awaits_ready else now)
        self.end_starts(booted[:0] if starts.awaits_ready else booted, NO_EVENT)
        changed = starts.rested_by(now)
        starts.end_rests(changed)
        if starts.awaits_ready:
            starts.time_out(booted, now)
            changed = np.union1d(changed, booted)
        if len(changed):
            stages.take_facilities(changed.tolist(), NO_EVENT)

    def end_starts(self, ready: Ints, position: int) -> None:
        """Publish that these facilities are ready, and end the holds that are over."""
        stages, now = self._stages, self._stages.publisher.now
        stages.recorder.start_seconds += self._starts.make_ready(ready, now)
        if len(facilities := np.union1d(ready, self._starts.end_holds(now))):
            stages.record(stages.publisher.follow_starts(facilities, position))

    def next_steps(self, steps: Steps) -> Steps:
        """Fire what is due before the first of these steps, and return those that are sure to precede the next timer.

        An opening sets timers. The algorithm stops by itself once it opens or closes a facility. But the publisher
        alone opens a draining one, one that has waited for a permit, or one that a client says it is connected to.
        """
        if steps.times is None:
            return steps
        self.fire_until(float(steps.times[0]))
        if not self._starts.is_on:
            return steps
        due = self._starts.due()
        if self._registry.draining:
            due = min(due, steps.times[0] + self._starts.shortest_boot_time())
        count = max(1, int(steps.times.searchsorted(due)))
        if self._stages.publisher.wants_permit:
            count = self._stages.publisher.steps_to_permit(steps.leaving[:count])
        if self._stages.publisher.keeps_places:
            joining = steps.joining[:count]
            facilities = self._clients.wishes(joining)["connected_to"]
            is_settled = self._starts.is_settled(self._instance.solution.facilities["is_open"])
            sets_timer = (joining != NOBODY) & (facilities != NO_FACILITY) & ~is_settled[facilities]
            count = int(sets_timer.argmax()) + 1 if sets_timer.any() else count
        return steps.part(0, count)
