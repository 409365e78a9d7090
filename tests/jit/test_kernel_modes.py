"""Kernels with bounds checks, and in plain Python."""

import json
import math
import os
import subprocess
import sys

import pytest

from harness import ROOT
from streamer.algorithms.bounds.lower_bound import start_search
from streamer.engine.processor import Processor
from tests.support.set_ups import SET_UPS

PROBES = """
from typing import NamedTuple
import numpy as np
from streamer.jit.kernel import Ints, Records, allocating_kernel, inline_kernel, kernel, only_for, records
from streamer.jit.tuples import by_reference

@by_reference
class Table(NamedTuple):
    rows: Records

@inline_kernel
def _size_of(table: Table, index: int) -> int:
    return table.rows[index].size

@kernel
def size_of(table: Table, index: int) -> int:
    return _size_of(table, index)

@allocating_kernel
def sums(table: Table, zero: int) -> tuple[int, int, float, int]:
    made = np.empty(1, table.rows.dtype)
    made[0] = table.rows[0]
    for row in made:
        row.size -= 1
    return made[0].size * made[0].size, (zero + 3) * 0x7000000000000001, float(1) / float(zero), table.rows[0].size

@by_reference
class LargeTable(Table):
    pass

@only_for(LargeTable, otherwise=0)
@kernel
def _total(table: Table, scale: int) -> int:
    return table.rows[0].total * scale

@kernel
def total(table: Table, is_large: bool) -> int:
    return _total(table, 2) if is_large else -1

large = LargeTable(np.full(1, 21, [("total", np.int64)]))
rows = records(3, size=np.int32)
rows["size"] = 2**30
table = Table(rows[:2])
"""
CHECKED = {"NUMBA_BOUNDSCHECK": "1"}
PLAIN = {"NUMBA_DISABLE_JIT": "1"}


def python(code, mode, **variables):
    """What the code prints. Any warning is an error."""
    inherited = {name: value for name, value in os.environ.items() if name not in CHECKED | PLAIN}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    done = subprocess.run(command, cwd=ROOT, env=inherited | mode | variables, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def probe(tmp_path):
    (tmp_path / "probes.py").write_text(PROBES)

    def evaluate(expression, mode):
        code = f"from probes import *\ntry: print({expression})\nexcept IndexError: print('IndexError')"
        return python(code, mode, PYTHONPATH=str(tmp_path))

    return evaluate


def test_an_index_out_of_range_raises_in_both_modes_although_unchecked_code_is_cached(probe):
    printed = [probe("size_of(table, 2)", mode) for mode in ({}, CHECKED, PLAIN, {})]
    assert printed == [str(2**30), "IndexError", "IndexError", str(2**30)]


@pytest.mark.parametrize("mode", [{}, PLAIN], ids=["compiled", "plain"])
def test_integers_are_widened_and_wrap_around_and_dividing_by_zero_gives_inf(probe, mode):
    assert probe("sums(table, 0)", mode) == f"({(2**30 - 1) ** 2}, {0x5000000000000003}, inf, {2**30})"


@pytest.mark.parametrize("mode", [{}, CHECKED, PLAIN], ids=["compiled", "checked", "plain"])
def test_a_kernel_that_is_only_for_one_class_is_not_compiled_for_another(probe, mode):
    """It could not be, as a plain table has no such field."""
    assert probe("total(table, False), total(large, True)", mode) == "-1 42"


def outputs():
    """By set-up, the records of a short stream, and then a lower bound."""
    found = {}
    for name, set_up in SET_UPS.items():
        processor = Processor(set_up.problem(), name, journaled=False)
        values = [json.dumps(event).encode() for event in set_up.events(80 if set_up.capacity == math.inf else 24)]
        count = len(values)
        outcomes = processor.start(), processor.process(values, [None] * count, [0] * count, range(count))
        found[name] = [value.decode() for outcome in outcomes for value in outcome.values]
        if name in ("sphere", "capacity"):
            found[name].append(early_bound(processor.engine.published))
    return found


def early_bound(instance):
    """With capacities, the whole search would take a minute in plain Python."""
    search = start_search(instance)
    first = search.bound
    while search.bound == first:
        search.advance(10**4)
    return search.bound


def test_plain_python_gives_the_same_records_as_compiled_code():
    plain = json.loads(python(f"import json, {__name__} as test; print(json.dumps(test.outputs()))", PLAIN))
    for name, records in outputs().items():
        assert len(records) > 20
        assert plain[name] == records, name
