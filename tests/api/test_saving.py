"""A planner that is saved and loaded."""

import pickle
from pathlib import Path

import pytest

from streamer import Change, Planner, SetupError
from tests.support.world import SPACES, World, join, measured, plane


@pytest.fixture
def path(tmp_path):
    return tmp_path / "planner.state"


@pytest.mark.parametrize("space", SPACES)
def test_it_goes_on_exactly_as_an_unbroken_one(space, path):
    world = World(5, space, 10, weights=True, pins=True)
    events = list(world.stream(200, outages=True))
    unbroken = Planner(world.file, profile="stable")
    broken = Planner(world.file, profile="stable")
    for start in range(0, len(events), 20):
        broken.save(path)  # The first time, the pinned facilities have yet to be reported.
        broken = Planner(world.file, profile="stable", state=path)
        assert broken.apply_many(events[start : start + 20]) == unbroken.apply_many(events[start : start + 20])
    varying = {"engine_seconds": 0, "lower_bound": 0}
    assert broken.summary() | varying == pytest.approx(unbroken.summary() | varying)
    assert list(path.parent.iterdir()) == [path]


def test_other_facilities_keep_the_clients_and_another_space_is_refused(path):
    planner = Planner(plane(a=(1, 0)))
    planner.join("ann", x=1, y=0)
    planner.save(path)
    assert Change(4, "reconnect", "ann", "b", "a", 4.0) in Planner(plane(b=(1, 5)), state=path).apply_many([])
    with pytest.raises(SetupError, match="stored clients are in a euclidean space"):
        Planner(measured(a=1), state=path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content[:-1], "checksum"),
        (lambda content: content[:40] + bytes([content[40] ^ 1]) + content[41:], "checksum"),
        (lambda _: pickle.dumps({}), "not written by Planner.save"),
    ],
)
def test_a_damaged_file_is_refused(path, damage, cause):
    Planner(plane(a=(1, 0))).save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(SetupError, match=cause):
        Planner(plane(a=(1, 0)), state=path)


def test_the_first_format_still_opens():
    """The file must never be written again. It has ann at 1, and bob at 99 with a weight of 2."""
    planner = Planner(plane(a=(10, 0), b=(10, 100)), state=Path(__file__).with_name("planner_format_1.state"))
    assert planner.apply(join("cy", 3)) == [Change(5, "connect", "cy", "a", None, 3.0)]
    assert planner.loads() == {"a": 2, "b": 2}
    assert planner.summary().items() >= {"events": 3, "mean_cost": (11 + 23 + 26) / 3}.items()


def test_the_second_format_goes_on_as_the_release_that_wrote_it():
    """Never write the file again. In it ann waits to move off a, which drains, and three wait for c, which is down."""
    sites = [{"id": name, "cost": 1, "x": x, "y": 0} for name, x in (("a", 0), ("b", 100), ("c", 200))]
    rules = {"move_rate": 0.1, "move_burst": 1, "expire_after": 60, "fields": "session=session"}
    state = Path(__file__).with_name("planner_format_2.state")
    planner = Planner(sites, state=state, capacity=2, max_distance=120, **rules)
    assert planner.assignment() == {"ann": "a", "bob": "b", "cy": None, "di": None, "ed": None}
    assert planner.join("ended", x=0, y=0, time=114, session="s") == []
    changes = planner.apply({"type": "facility_up", "facility": "c", "time": 114}) + planner.advance(160)
    assert [(each.seq, each.type, each.client, each.facility, each.time) for each in changes] == [
        (9, "open", None, "c", 114),
        (10, "connect", "cy", "c", 114),
        (11, "connect", "di", "c", 114),
        (12, "reconnect", "ann", "b", 120),
        (13, "close", None, "a", 120),
        (14, "disconnect", "ann", None, 160),
    ]
