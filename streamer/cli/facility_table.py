"""The facilities of a stored region, as `streamer facility` shows them."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamer.formats.facility_values import Standing
from streamer.formats.state import starts
from streamer.formats.state.entries import StoredState
from streamer.model.errors import printable
from streamer.model.stored import Setup, Status

_NUMBER_COLUMNS = ("clients", "load", "capacity")


class Row(NamedTuple):
    """A facility's standing, and what keeps it open."""

    standing: Standing
    setup: Setup
    seq: int
    is_under_drain: bool
    min_open_until: float | None  # while --min-open holds it
    fixed_clients: int  # that cannot move

    @property
    def id(self) -> str:
        return self.standing.facility.id

    def fields(self) -> dict[str, Any]:
        facility = self.standing.facility
        return {
            "facility": facility.id,
            **self.standing.fields(self.setup.space),
            "cost": facility.cost,
            "under_drain": self.is_under_drain,
            "pinned": facility.pinned,
            "min_open_until": self.min_open_until,
            "fixed_clients": self.fixed_clients,
            "seq": self.seq,
        }

    def cells(self) -> dict[str, str]:
        facility, state, clients, load = self.standing
        return {
            "facility": printable(facility.id),
            "site": printable(facility.site),
            "state": "drained" if state == "closed" and self.is_under_drain else state,
            "clients": str(clients),
            "load": f"{load:.10g}",
            "capacity": f"{facility.capacity:.10g}" if facility.capacity < math.inf else "",
            "kept open by": "; ".join(self._holds()),
        }

    def _holds(self) -> Iterator[str]:
        if self.standing.facility.pinned and self.standing.state in ("starting", "ready") and not self.is_under_drain:
            yield "pin"
        if self.min_open_until is not None:
            yield f"min-open, for {max(1, self.min_open_until - time.time()):.0f} s"
        if self.fixed_clients:
            yield f"{self.fixed_clients} client{'s' * (self.fixed_clients > 1)} that cannot move"


def rows_of(stored: StoredState, indices: Sequence[int] | None, *, can_move: bool) -> list[Row]:
    """Of these facilities, or else of all, in order of id. Unless clients `can_move`, all are fixed. O(clients)."""
    assert stored.setup is not None
    count = len(stored.facilities)
    clients, assigned = stored.clients()
    is_served = assigned >= 0
    served = assigned[is_served]
    counts = np.bincount(served, minlength=count).tolist()
    loads = np.bincount(served, clients.number("weight")[is_served], count).tolist()
    is_fixed = np.full(len(assigned), not can_move) | (clients.wishes is not None and clients.wishes["is_fixed"])
    fixed = np.bincount(assigned[is_served & is_fixed], minlength=count).tolist()
    starting = starts.starting(stored)
    kept_until = {index: until for index, until in starts.kept_until(stored).items() if until > time.time()}
    rows = []
    for index in range(count) if indices is None else indices:
        facility, status = stored.facilities[index].current, stored.facilities[index].status
        if status is Status.REMOVED:
            continue
        capacity = facility.capacity if stored.setup.is_capacitated else math.inf
        facility = replace(facility, capacity=capacity, labels=tuple(pair for pair in facility.labels if pair[1]))
        state = _state(status, index in stored.opened, index in starting)
        standing = Standing(facility, state, counts[index], float(loads[index]))
        until = kept_until.get(index) if status is Status.WORKING else None
        rows.append(Row(standing, stored.setup, stored.seq, status is Status.DRAINING, until, fixed[index]))
    return sorted(rows, key=lambda row: row.id)


def table(rows: Sequence[Row]) -> Iterator[str]:
    """A header, and a line for each facility. A column with nothing in it is left out."""
    cells = [row.cells() for row in rows]
    names = [name for name in cells[0] if any(each[name] for each in cells)]
    widths = {name: max(len(name), *(len(each[name]) for each in cells)) for name in names}
    for line in [dict(zip(names, names, strict=True)), *cells]:
        padded = ((str.rjust if name in _NUMBER_COLUMNS else str.ljust)(line[name], widths[name]) for name in names)
        yield "  ".join(padded).rstrip()


def _state(status: Status, is_open: bool, is_starting: bool) -> str:
    """As `Engine.facility_states` has it."""
    if status is Status.DOWN:
        return "down"
    if not is_open:
        return "closed"
    return "starting" if is_starting else "draining" if status is Status.DRAINING else "ready"
