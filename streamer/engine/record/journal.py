"""An engine's state as deltas: what changed since the last one, or everything."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.core.solution import ABSENT
from streamer.engine.engine import Engine
from streamer.engine.record.recorder import Applied
from streamer.formats.state.entries import StoredState
from streamer.jit.kernel import Ints, grown, indices_of
from streamer.model.clients import ClientColumns
from streamer.model.stored import ArrayPatch, Delta

_SNAPSHOT_STEP = 1 << 14  # clients in one delta of a snapshot; fewer if they carry distances
_MEASURED_STEP = 1 << 16
_SAMPLE = 32


class Journal:
    """The record of what an engine has changed since its state was last stored."""

    def __init__(self, engine: Engine, stored: StoredState) -> None:
        """The first delta will lead from `stored` to the engine's state."""
        self._engine = engine
        self._setup = stored.setup
        self._origins = len(stored.origins)
        self._opened = np.isin(np.arange(len(stored.facilities)), list(stored.opened))
        self._arrays = dict(stored.arrays)
        self._replaced: list[Ints] = []
        self._assigned: list[Ints] = []

    def note(self, applied: Applied) -> None:
        slots = applied.changes.rows["slot"]
        self._replaced.append(applied.replaced_slots[applied.replaced_slots >= 0])
        self._assigned.append(slots[slots >= 0])

    def delta(self) -> Delta:
        engine = self._engine
        instance = engine.instance
        facility = engine.publisher.facility_by_slot()
        is_open = engine.publisher.is_open().copy()
        replaced = _distinct(self._replaced)
        joined = replaced[facility[replaced] != ABSENT]
        assigned = _distinct([replaced, *self._assigned])
        assigned = assigned[facility[assigned] != ABSENT]
        was_open = grown(self._opened, len(is_open))
        arrays = self._saved()
        delta = Delta(
            seq=engine.seq,
            setup=None if engine.setup == self._setup else engine.setup,
            facilities={
                index: engine.facility_registry.known[index] for index in sorted(engine.facility_registry.changed)
            },
            new_origins=instance.origins[self._origins :],
            opened=indices_of(is_open & ~was_open),
            closed=indices_of(was_open & ~is_open),
            gone=replaced[facility[replaced] == ABSENT],
            joined=self._clients(joined),
            assigned_slots=assigned,
            assigned_facilities=facility[assigned],
            arrays={name: _patch(self._arrays.get(name), array) for name, array in arrays.items()},
        )
        self._setup = engine.setup
        self._origins = len(instance.origins)
        self._opened = is_open
        self._arrays = arrays
        self._replaced.clear()
        self._assigned.clear()
        engine.facility_registry.changed.clear()
        return delta

    def snapshot(self) -> Iterator[Delta]:
        """The whole state, a few clients at a time. Take all the deltas before the next event."""
        engine = self._engine
        instance = engine.instance
        slots = instance.live_slots()
        none = np.zeros(0, np.int32)
        head = Delta(
            seq=engine.seq,
            setup=engine.setup,
            facilities=dict(enumerate(engine.facility_registry.known)),
            new_origins=instance.origins.copy(),
            opened=indices_of(engine.publisher.is_open()),
            closed=none,
            gone=none,
            joined=self._clients(none),
            assigned_slots=none,
            assigned_facilities=none,
            arrays={name: _patch(None, array) for name, array in self._saved().items()},
        )
        yield head
        empty = replace(head, setup=None, facilities={}, new_origins=[], opened=none, arrays=None)
        measured = engine.client_table.measured_distances(slots)
        step = max(1, min(_SNAPSHOT_STEP, _MEASURED_STEP * len(slots) // max(1, measured)))
        for start in range(0, len(slots), step):
            part = slots[start : start + step]
            facilities = engine.publisher.facility_by_slot()[part]
            yield replace(empty, joined=self._clients(part), assigned_slots=part, assigned_facilities=facilities)

    def state_bytes(self) -> int:
        """Roughly the size of a snapshot, from a few clients and facilities."""
        engine = self._engine
        index = engine.client_registry.index
        facilities = engine.facility_registry.known
        sample = index.slots(_SAMPLE)
        ids = index.id_list(sample)
        measured = engine.client_table.measured_distances(sample)
        per_client = 14 + 8 * engine.setup.axes + (len("".join(ids).encode()) + 12 * measured) / max(1, len(ids))
        per_facility = len(msgspec.msgpack.encode(facilities[-1]))
        arrays = sum(array.nbytes + 4 * len(array) for array in self._arrays.values())
        return int(index.count * per_client + len(facilities) * per_facility + arrays + 16 * self._origins)

    def _clients(self, slots: Ints) -> ClientColumns:
        return self._engine.client_table.read(slots, self._engine.client_registry.index.id_list(slots))

    def _saved(self) -> dict[str, NDArray[Any]]:
        return {name: array.copy() for name, array in self._engine.save().items()}


def _patch(before: NDArray[Any] | None, now: NDArray[Any]) -> ArrayPatch:
    if before is None or before.dtype != now.dtype:
        before = now[:0]
    indices = indices_of(grown(before, len(now))[: len(now)] != now)
    return ArrayPatch(len(now), indices, now[indices])


def _distinct(parts: list[Ints]) -> Ints:
    """The distinct slots, ascending. Setting flags is much faster than the sort in `np.unique`."""
    slots = np.concatenate([np.zeros(0, np.int32), *parts])
    seen = np.zeros(slots.max(initial=-1) + 1, np.bool_)
    seen[slots] = True
    return indices_of(seen)
