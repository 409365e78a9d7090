"""The cost and the open facilities after each event, added up for the summary."""

import msgspec
import numpy as np

from streamer.algorithms.instance import Instance
from streamer.algorithms.kernel import Floats, Ints, Records, grown
from streamer.algorithms.solution import NOBODY
from streamer.algorithms.space import EUCLIDEAN, SPHERE, distance
from streamer.engine.client_registry import Steps
from streamer.model.changes import CLOSE, OPEN
from streamer.model.facilities import EARTH_RADIUS_KM


class Sums(msgspec.Struct):
    """Figures over the events so far. Each event counts once, with what held after it, even if it changed nothing."""

    events: int = 0
    cost: float = 0.0
    open_facilities: int = 0
    peak_cost: float = 0.0

    def figures(self) -> dict[str, float]:
        events = max(1, self.events)
        return {
            "mean_cost": self.cost / events,
            "peak_cost": self.peak_cost,
            "mean_open_facilities": self.open_facilities / events,
        }


class History:
    """A follower of an engine that keeps its `Sums`.

    The algorithm takes many events in one call, so the costs in between are worked out from its changes.
    """

    def __init__(self, instance: Instance, sums: Sums | None = None) -> None:
        self.sums = sums or Sums()
        self._instance = instance
        self._counted = 0  # events of the current batch
        self._cost, self._open = self._now()
        # By slot, as they were before the joins and leaves that are being noted.
        self._client_costs: Floats = instance.solution.clients["cost"].copy()
        self._client_facilities: Ints = instance.solution.clients["facility"].copy()

    def note_event(self, position: int) -> None:
        """Call after a facility event or the start, which may change any cost."""
        self._count_until(position)
        self._cost, self._open = self._now()
        self._client_costs = self._instance.solution.clients["cost"].copy()
        self._client_facilities = self._instance.solution.clients["facility"].copy()

    def note_steps(self, steps: Steps, collected: list[Records]) -> None:
        """Call after some joins and leaves, with their changes, before their slots are used again."""
        changes = collected[0] if len(collected) == 1 else np.concatenate(collected)
        clients = self._instance.solution.clients
        self._make_room()
        self._count_until(int(steps.positions[0]))
        if steps.positions[0] < steps.positions[-1]:
            self._count_all_but_last(steps, changes)
        self._cost, self._open = self._now()
        touched = np.concatenate([changes["slot"], steps.leaving, steps.joining])
        touched = touched[touched != NOBODY]
        self._client_costs[touched] = clients["cost"][touched]
        self._client_facilities[touched] = clients["facility"][touched]

    def note_single(self, touched: list[int]) -> None:
        """In place of `note_steps` and `end_batch`, for a batch of one join or leave that touched these slots."""
        clients = self._instance.solution.clients
        self._make_room()
        self._cost, self._open = self._now()
        costs = clients["cost"]
        facilities = clients["facility"]
        for slot in touched:
            self._client_costs[slot] = costs[slot]
            self._client_facilities[slot] = facilities[slot]
        self.end_batch(1)

    def note_figures(self, positions: Ints, costs: Floats, open_facilities: Ints) -> None:
        """In place of the other notes, while a publisher runs: what it had published after each of some events."""
        if not len(positions):
            return
        self._count_until(int(positions[0]))
        lasting = np.diff(positions)
        self.sums.cost += float(lasting @ costs[:-1])
        self.sums.open_facilities += int(lasting @ open_facilities[:-1])
        self.sums.peak_cost = float(costs[:-1].max(initial=self.sums.peak_cost))
        self._counted = max(self._counted, int(positions[-1]))
        self._cost = float(costs[-1])
        self._open = int(open_facilities[-1])

    def end_batch(self, events: int) -> None:
        self._count_until(events)
        self.sums.events += events
        self._counted = 0

    def _make_room(self) -> None:
        slots = len(self._instance.solution.clients)
        self._client_costs = grown(self._client_costs, slots)
        self._client_facilities = grown(self._client_facilities, slots)

    def _now(self) -> tuple[float, int]:
        totals = self._instance.solution.totals[0]
        return float(totals["opening"] + totals["connection"]), int(totals["open_facilities"])

    def _count_until(self, position: int) -> None:
        """Count the events before this one, through which nothing has changed."""
        if (events := position - self._counted) > 0:
            self.sums.cost += events * self._cost
            self.sums.open_facilities += events * self._open
            self.sums.peak_cost = max(self.sums.peak_cost, self._cost)
            self._counted = position

    def _count_all_but_last(self, steps: Steps, changes: Records) -> None:
        first, last = steps.positions[[0, -1]].tolist()

        def running(events: Ints, amounts: Floats) -> Floats:
            return np.bincount(events - first, amounts, last - first + 1)[:-1].cumsum(dtype=np.float64)

        of_facilities = changes[changes["kind"] <= CLOSE]
        signs = np.where(of_facilities["kind"] == OPEN, 1.0, -1.0)
        opening_costs = signs * self._instance.solution.facilities["cost"][of_facilities["facility"]]
        costs = self._cost + running(of_facilities["event"], opening_costs)
        costs += running(*self._connection_changes(steps, changes[changes["kind"] > CLOSE]))
        self.sums.cost += float(costs.sum())
        self.sums.open_facilities += int((self._open + running(of_facilities["event"], signs)).sum())
        self.sums.peak_cost = max(self.sums.peak_cost, float(costs.max()))
        self._counted = last

    def _connection_changes(self, steps: Steps, changes: Records) -> tuple[Ints, Floats]:
        """Each change in a slot's cost: its event, and the difference."""
        left = steps.leaving != NOBODY
        moved = left & (steps.joining != NOBODY)
        kept = self._kept_facilities(steps.leaving[moved], steps.joining[moved], changes)
        # For any one slot this is the order of time: a client moves into it, is reconnected, and leaves it.
        slots = np.concatenate([steps.joining[moved], changes["slot"], steps.leaving[left]])
        events = np.concatenate([steps.positions[moved], changes["event"], steps.positions[left]])
        distances = [self._distances(steps.joining[moved], kept), changes["distance"], np.zeros(left.sum())]
        order = slots.argsort(kind="stable")
        slots = slots[order]
        after = np.concatenate(distances)[order] * self._instance.space.clients["weight"][slots]
        before = np.where(np.diff(slots, prepend=NOBODY) == 0, np.roll(after, 1), self._client_costs[slots])
        return events[order], after - before

    def _kept_facilities(self, leaving: Ints, joining: Ints, changes: Records) -> Ints:
        """The facility that each client had when it moved. If it stays there, no change tells its new distance."""
        if not len(leaving):
            return leaving
        latest = dict(zip(leaving.tolist(), self._client_facilities[leaving].tolist(), strict=True))
        changed = dict(zip(changes["slot"].tolist(), changes["facility"].tolist(), strict=True))
        kept = []
        for old_slot, new_slot in zip(leaving.tolist(), joining.tolist(), strict=True):
            latest[new_slot] = changed.get(old_slot, latest[old_slot])
            kept.append(latest[new_slot])
        return np.array(kept, np.int32)

    def _distances(self, slots: Ints, facilities: Ints) -> Floats:
        """0 where there is no facility, or no way to it."""
        space = self._instance.space
        served = facilities >= 0
        slots, facilities = slots[served], facilities[served]
        found = np.zeros(len(served))
        if space.kind in (EUCLIDEAN, SPHERE):  # Calling the kernel for each would take longer than the algorithm.
            chords = np.linalg.norm(space.points[slots] - space.sites[facilities], axis=1)
            on_sphere = space.kind == SPHERE
            found[served] = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(1, chords / 2)) if on_sphere else chords
        else:
            found[served] = [distance(space, *pair) for pair in zip(slots.tolist(), facilities.tolist(), strict=True)]
        return np.where(np.isfinite(found), found, 0.0)
