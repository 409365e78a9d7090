"""Clients' ids as UTF-8 in one buffer. A Python string would take 50 bytes more for each."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.kernel import Ints, Records, inline_kernel, kernel

Bytes = NDArray[np.uint8]

ROW = np.dtype([("start", np.int64), ("length", np.int32), ("hash", np.int32)], align=True)
_HASH_BITS = 2**31 - 1


class Ids(NamedTuple):
    """Some ids. The hash is Python's own, whose key is secret, so no producer can choose ids that collide."""

    text: Bytes
    rows: Records  # for each id: its start and length in `text`, and its hash

    @classmethod
    def of(cls, ids: Sequence[str]) -> Self:
        text = bytearray("\0".join(ids), "utf-8", "surrogatepass")
        if len(ids) == 1:
            return cls(np.frombuffer(text, np.uint8), np.array([(0, len(text), hash(ids[0]) & _HASH_BITS)], ROW))
        packed = cls(np.frombuffer(text, np.uint8), np.empty(len(ids), ROW))
        ends = np.append(np.flatnonzero(packed.text == 0), len(text))
        if len(ends) != len(ids):  # An id holds a NUL itself, or there are none.
            ends = np.cumsum([len(each.encode("utf-8", "surrogatepass")) + 1 for each in ids], dtype=np.int64) - 1
        packed.rows["length"] = np.diff(ends, prepend=-1) - 1
        packed.rows["start"] = ends - packed.rows["length"]
        packed.rows["hash"] = np.fromiter(map(hash, ids), np.int64, len(ids)) & _HASH_BITS
        return packed

    def strings(self, chosen: NDArray[np.integer]) -> list[str]:
        rows = self.rows.take(chosen)
        text = np.empty(int(rows["length"].sum()) + len(rows), np.uint8)
        gather(self.text, rows, text, 0)
        strings = str(text.data, "utf-8", "surrogatepass").split("\0")[:-1]
        if len(strings) != len(rows):
            parts = (text[start : start + length].data for start, length, _ in rows.tolist())
            strings = [str(part, "utf-8", "surrogatepass") for part in parts]
        return strings

    def first_occurrences(self) -> Ints:
        """For each id, the position of the first that equals it."""
        first = np.empty(len(self.rows), np.int32)
        _find_first(self, np.full(1 << (2 * len(first)).bit_length(), -1, np.int32), first)
        return first


@kernel
def gather(source: Bytes, rows: Records, target: Bytes, end: int) -> int:
    """Copy ids to `target` from `end` on, each with a NUL after it, and point their rows there. Returns the new end."""
    for row in rows:
        for offset in range(row.length):
            target[end + offset] = source[row.start + offset]
        row.start = end
        target[end + row.length] = 0
        end += row.length + 1
    return end


@inline_kernel
def are_equal(ids: Ids, position: int, others: Ids, other_position: int) -> bool:
    one = ids.rows[position]
    other = others.rows[other_position]
    if one.hash != other.hash or one.length != other.length:
        return False
    same = True
    for offset in range(one.length):
        same &= ids.text[one.start + offset] == others.text[other.start + offset]
    return same


@kernel
def _find_first(ids: Ids, table: Ints, first: Ints) -> None:
    mask = len(table) - 1
    for position in range(len(first)):
        cell = ids.rows[position].hash & mask
        while table[cell] >= 0 and not are_equal(ids, position, ids, table[cell]):
            cell = (cell + 1) & mask
        if table[cell] < 0:
            table[cell] = position
        first[position] = table[cell]
