"""From a client's id to its slot and back."""

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.kernel import Ints, Records, grown, inline_kernel, kernel
from streamer.algorithms.solution import NOBODY
from streamer.engine.packed_ids import ROW, Ids, are_equal, gather

_SPARE_CELLS = 2**16  # before the table shrinks, so that batches of unlike sizes do not keep resizing it


class IdIndex:
    """A hash table of slots with linear probing, at most half full, that works a batch at a time."""

    def __init__(self) -> None:
        self.count = 0
        self._by_slot = Ids(np.zeros(0, np.uint8), np.zeros(0, ROW))  # A free slot's length is 0.
        self._text_end = 0
        self._table: Ints = np.full(2, NOBODY, np.int32)

    @property
    def slots_held(self) -> int:
        """Every slot is below this."""
        return len(self._by_slot.rows)

    def ids_of(self, slots: NDArray[np.integer]) -> NDArray[np.object_]:
        return np.fromiter(self.id_list(slots), object, len(slots))

    def id_list(self, slots: NDArray[np.integer]) -> list[str]:
        return self._by_slot.strings(slots)

    def find(self, ids: Ids) -> Ints:
        """Each one's slot, or NOBODY."""
        slots = np.empty(len(ids.rows), np.int32)
        _find_all(self._table, self._by_slot, ids, slots)
        return slots

    def slots(self, most: int | None = None) -> Ints:
        """All that are in use, or about `most` of them at random."""
        part = self._table if most is None else self._table[: most * len(self._table) // max(1, self.count)]
        return part.compress(part != NOBODY)

    def has_duplicates(self) -> bool:
        """Whether two slots have one id."""
        slots = self.slots()
        return bool((self.find(self._by_slot._replace(rows=self._by_slot.rows.take(slots))) != slots).any())

    def set_ids(self, slots: Ints, ids: Ids, slots_used: int) -> None:
        """Give ids to free slots, all below `slots_used`. They can be found once `update` has brought them in."""
        if slots_used > self.slots_held:
            self._by_slot = self._by_slot._replace(rows=grown(self._by_slot.rows, slots_used * 5 // 4))
        if self._text_end + len(ids.text) >= len(self._by_slot.text):
            self._compact(len(ids.text) + 1)
        rows = ids.rows.take(np.arange(len(slots)))
        self._text_end = gather(ids.text, rows, self._by_slot.text, self._text_end)
        self._by_slot.rows.put(slots, rows)

    def forget(self, slots: Ints) -> None:
        """Drop the ids of slots that `update` has taken out."""
        self._by_slot.rows["length"][slots] = 0

    def update(self, leaving: Ints, joining: Ints) -> None:
        """Step by step, take one slot out and bring one in. Either may be NOBODY."""
        rows = self._by_slot.rows
        most = self.count + len(joining)
        if not 2 * most < len(self._table) <= 16 * most + _SPARE_CELLS:
            kept = self.slots()
            self._table = np.full(1 << (2 * most + 1).bit_length(), NOBODY, np.int32)
            _update_all(self._table, rows, np.full_like(kept, NOBODY), kept)
        self.count += _update_all(self._table, rows, leaving, joining)

    def _compact(self, wanted: int) -> None:
        """Move the ids in use to a new buffer with room for so many more bytes."""
        old, rows = self._by_slot
        text = np.zeros((int(rows["length"].sum()) + len(rows) + wanted) * 3 // 2, np.uint8)
        self._text_end = gather(old, rows, text, 0)
        self._by_slot = Ids(text, rows)


@kernel
def _find_all(table: Ints, by_slot: Ids, wanted: Ids, slots: Ints) -> None:
    mask = len(table) - 1
    for entry in range(len(slots)):
        cell = wanted.rows[entry].hash & mask
        while table[cell] != NOBODY and not are_equal(by_slot, table[cell], wanted, entry):
            cell = (cell + 1) & mask
        slots[entry] = table[cell]


@kernel
def _update_all(table: Ints, rows: Records, leaving: Ints, joining: Ints) -> int:
    """Returns how many more slots the table holds."""
    added = 0
    for step in range(len(leaving)):
        if leaving[step] != NOBODY:
            _close_gap(table, rows, _cell_with(table, rows[leaving[step]].hash, leaving[step]))
            added -= 1
        if joining[step] != NOBODY:
            table[_cell_with(table, rows[joining[step]].hash, NOBODY)] = joining[step]
            added += 1
    return added


@inline_kernel
def _cell_with(table: Ints, start: int, slot: int) -> int:
    cell = start & (len(table) - 1)
    while table[cell] != slot:
        cell = (cell + 1) & (len(table) - 1)
    return cell


@inline_kernel
def _close_gap(table: Ints, rows: Records, gap: int) -> None:
    """Empty a cell, and move back whatever had probed past it, so that churn leaves no tombstones."""
    mask = len(table) - 1
    cell = (gap + 1) & mask
    while table[cell] != NOBODY:
        if (cell - rows[table[cell]].hash) & mask >= (cell - gap) & mask:
            table[gap] = table[cell]
            gap = cell
        cell = (cell + 1) & mask
    table[gap] = NOBODY
