"""Compiling or loading a problem's kernels before its first event, by running a few events on a few facilities."""

import math
from dataclasses import replace
from typing import cast

from streamer.algorithms.bounds.lower_bound import compile_ahead
from streamer.engine.engine import Engine
from streamer.engine.record.journal import Journal
from streamer.formats.state.entries import FORMAT_VERSION, StoredState, encode
from streamer.model.clients import Wishes
from streamer.model.events import Event, FacilityEvent, Join, Leave
from streamer.model.facilities import Durations, FacilitySet, SpaceKind
from streamer.model.problem import Problem
from streamer.model.time_rules import TimeRules


def warm_up(problem: Problem) -> None:
    """The kernels that a problem's options need. With no time option, that leaves out drains and moved facilities.

    Raises SetupError if its algorithm cannot serve it.
    """
    Engine(problem)
    _rehearse(problem)


def warm_up_worker(problem: Problem) -> None:
    """Every kernel that a worker may need for a problem, so that none is compiled inside a transaction.

    Whatever its options, a worker can meet a drain or a moved facility, or restore a state in which moves wait under a
    cap or other facilities were pinned.
    """
    warm_up(problem)
    few = _few_of(problem.facilities)
    pinned = tuple(replace(each, pinned=True) for each in few.facilities)
    few = replace(few, facilities=pinned, boot_time=Durations(0.0))
    _rehearse(replace(problem, facilities=few, time_rules=TimeRules(move_rate=1)))
    compile_ahead(problem.facilities.capacitated)


def _rehearse(problem: Problem) -> None:
    problem = replace(problem, facilities=_few_of(problem.facilities))
    engine = Engine(problem)
    engine.start()
    engine.apply(_events(problem.facilities, moves_facility=problem.time_rules.are_on))
    engine.gauges()
    if problem.time_rules.are_on and problem.facilities.capacitated:  # A fixed client grows.
        place = cast(Join, _events(problem.facilities)[0]).place
        engine.apply([Join("b", place, (weight,), Wishes(is_fixed=True)) for weight in (1.0, 2.0)])
    if problem.time_rules.are_on:  # Taking up stored state has kernels of its own.
        stored = StoredState()
        for delta in Journal(engine, stored).snapshot():
            stored.apply(encode(delta, FORMAT_VERSION))
        Engine(problem, stored).start()


def _few_of(file: FacilitySet) -> FacilitySet:
    with_rows = set(file.matrix.origins if file.matrix else ())  # Some algorithms need one that has a row.
    return replace(file, facilities=tuple(sorted(file.facilities, key=lambda each: each.id not in with_rows)[:3]))


def _events(file: FacilitySet, *, moves_facility: bool = False) -> list[Event]:
    first = file.facilities[0]
    at = file.matrix.origins[0] if file.matrix else first.id
    join = Join("a", {first.id: 1.0} if file.space == SpaceKind.MEASURED else at)
    added = FacilityEvent("facility_set", f"{first.id}+", 1.0, first.point, first.path, pinned=True)
    other_point = tuple(axis - 1 if axis > 0 else axis + 1 for axis in first.point)
    other_path = tuple(f"{part}+" for part in first.path)
    moved = FacilityEvent("facility_set", added.facility, None, other_point, other_path)
    changed = FacilityEvent("facility_set", first.id, float(first.cost == 0), capacity=math.inf)  # with a client on it
    return [join, changed, FacilityEvent("facility_down", first.id), added, *[moved] * moves_facility, Leave("a")]
