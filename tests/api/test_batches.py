"""`Planner.apply_many`, and asking about one client or the loads."""

import math
from types import MappingProxyType

import numpy as np
import pytest

from streamer import EventError, Planner
from tests.support.world import SPACES, World, join, leave, measured, plane

ODD_EVENTS = [
    join("nan", 1, weight=math.nan),
    join("inf", math.inf, at="a"),
    join(b"bytes", 1),
    join("numpy", np.float32(1), weight=np.int64(2)),
    join("none", 1, weight=None),
    join("null", 2),
    join("\ud800", 1),
    join(2**70, 1),
    join("set", point={1, 2}),
    MappingProxyType(join("mapping", 1)),
    None,
    "text",
]


def one_by_one(planner, events):
    changes, rejects = [], []
    for position, event in enumerate(events):
        try:
            changes += planner.apply(event)
        except EventError as error:
            rejects.append((position, str(error)))
    return changes, rejects


def figures(planner):
    return planner.summary() | {"engine_seconds": 0, "lower_bound": 0}


def at_once(planner, events):
    rejects = []
    return planner.apply_many(iter(events), lambda *reject: rejects.append(reject)), rejects


@pytest.mark.parametrize("space", SPACES)
def test_a_batch_gives_what_its_events_give_one_by_one(space, monkeypatch):
    monkeypatch.setattr("streamer.api._BATCH", 32)
    world = World(1, space, 8, weights=True, pins=True)
    events = [*world.stream(100, outages=True), {"type": "join"}]
    events = [repeated for number, event in enumerate(events) for repeated in [event] * (1 + (number % 9 == 0))]
    batched, single = Planner(world.file), Planner(world.file)
    for part in (events[:40], events[40:]):
        assert at_once(batched, part) == one_by_one(single, part)
    assert at_once(batched, events) == at_once(single, events)
    assert figures(batched) == pytest.approx(figures(single))


@pytest.mark.parametrize("algorithm", ["local-search", "online"])
def test_single_events_are_refused_and_noticed_as_in_a_batch(algorithm, monkeypatch):
    monkeypatch.setattr("streamer.model.limits.LIVE_CLIENTS", 4)
    events = [join("zero", lat=0, lon=0), join("wrapped", lat=1, lon=359), join("ann", at="nowhere"), leave("ann")]
    events += [join("ann", at="a"), join("ann", lat=2, lon=2), leave("ann")]
    events += [join(client, lat=3, lon=3) for client in "bcd"]
    sites = [{"id": "a", "lat": 1, "lon": 1, "cost": 1}]
    batched, single = (Planner(sites, algorithm=algorithm, lenient=True) for _ in range(2))
    assert at_once(batched, events) == one_by_one(single, events)
    assert figures(batched) == pytest.approx(figures(single))


@pytest.mark.parametrize("events", [ODD_EVENTS, *([event, join("plain", 3)] for event in ODD_EVENTS[:4])])
def test_what_json_cannot_hold_is_judged_as_it_is(events):
    assert at_once(Planner(plane(a=(1, 0))), events) == one_by_one(Planner(plane(a=(1, 0))), events)


def test_a_rejection_is_raised_and_loses_no_change():
    planner = Planner(plane(a=(1, 0)))
    with pytest.raises(EventError, match=r"x, y: missing.*event 1; 1 of 3 rejected"):
        planner.apply_many([join("ann", 1), join("eve"), join("bob", 2)])
    assert [change.client for change in planner.apply_many([])] == [None, "ann", "bob"]
    with pytest.raises(TypeError, match="list of events"):
        planner.apply_many(leave("ann"))


def test_one_clients_facility_and_the_loads():
    planner = Planner(measured(a=1, b=1, c=1))
    planner.join(7, distances={"a": 1}, weight=2.5)
    planner.join("bob", distances={"b": 1})
    planner.join("cy", distances={"a": 1})
    planner.join("far", distances={})
    assert [planner.facility_of(client) for client in (7, "7", "bob", "far")] == ["a", "a", "b", None]
    assert planner.loads() == {"a": 3.5, "b": 1}
    with pytest.raises(KeyError):
        planner.facility_of("nobody")


def test_slots_do_not_decide_what_opens_when_a_facility_moves_out_of_reach():
    sites = plane(moving=(1, 0), west=(100, -2), east=(100, 2))
    events = [join("c", 0), join("a", -1), leave("c"), join("b", 1.5)]
    events += [{"type": "facility_set", "facility": "moving", "x": 100, "y": 0}]
    assert at_once(Planner(sites, max_distance=10), events) == one_by_one(Planner(sites, max_distance=10), events)


def test_a_facility_at_the_largest_coordinate_is_served_with_a_time_option():
    assert Planner(plane(edge=(1, 1e15)), move_rate=1).join("ann", at="edge")[0].facility == "edge"
