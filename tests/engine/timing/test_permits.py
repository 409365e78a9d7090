"""--max-open where old facilities cannot close at once: under a cap, during a start, or in a drain."""

import random

import pytest

from streamer import Planner
from streamer.engine.publish.paced import PacedPublisher


def sites(*places, **fields):
    return [{"id": f"at{x}", "cost": 0, "x": x, "y": 0, **fields} for x in places]


def joins(name, count, x, time):
    return [{"type": "join", "client": f"{name}{n}", "x": x, "y": 0, "time": time} for n in range(count)]


def most_open(changes, already=0):
    """After any moment's records."""
    counts = {}
    for change in changes:
        already += {"open": 1, "close": -1}.get(change.type, 0)
        counts[change.time] = already
    return max(counts.values())


def test_replacements_start_one_at_a_time():
    planner = Planner(sites(0, 10, 1000, 1010), max_open=2, boot_time=10)
    changes = planner.apply_many(joins("west", 3, 0, 0) + joins("east", 3, 1000, 0)) + planner.advance(50)
    assert planner.open_facilities() == ["at0", "at1000"]
    changes += planner.apply_many(joins("west", 3, 10, 50) + joins("east", 3, 1010, 50)) + planner.advance(200)
    assert [(each.time, each.facility) for each in changes if each.type == "open"][2:] == [(50, "at10"), (60, "at1010")]
    assert most_open(changes) == 3
    assert planner.open_facilities() == ["at10", "at1010"]


def test_old_facilities_that_each_wait_for_both_replacements_do_not_wait_for_ever():
    places = {"north": (0, 60), "south": (0, -60), "west": (-100, 0), "east": (100, 0)}
    rows = [{"id": name, "cost": 0, "x": x, "y": y, "dc": "new" if x else "old"} for name, (x, y) in places.items()]
    planner = Planner(rows, site="dc", max_open=2, boot_time=10)
    clients = {f"{x},{y}": (x, y) for x in (-100, 100) for y in (-60, 60)}
    events = [{"type": "facility_down", "facility": "new"}]
    events += [{"type": "join", "client": name, "x": x, "y": y} for name, (x, y) in clients.items()]
    changes = planner.apply_many(event | {"time": 0} for event in events) + planner.advance(50)
    assert planner.loads() == {"north": 2, "south": 2}
    events = [{"type": "facility_up", "facility": "new"}, {"type": "facility_set", "facility": "old", "cost": 1e6}]
    changes += planner.apply_many(event | {"time": 50} for event in events) + planner.advance(500)
    assert most_open(changes) == 3
    assert planner.loads() == {"west": 2, "east": 2}


def test_a_lower_limit_closes_facilities_within_the_cap(tmp_path):
    rows, cap = sites(0, 10, 20, 30), {"move_rate": 1, "move_burst": 1}
    planner = Planner(rows, **cap)
    planner.apply_many(join for x in (0, 10, 20, 30) for join in joins(f"c{x}-", 3, x, 0))
    planner.advance(100)
    planner.save(tmp_path / "state")
    planner = Planner(rows, state=tmp_path / "state", max_open=1, **cap)
    changes = planner.advance(200)
    assert [each.time for each in changes if each.type == "reconnect"] == list(range(100, 109))
    assert {each.reason for each in changes} == {None}
    assert len(planner.open_facilities()) == 1


def test_a_facility_that_closes_when_its_hold_ends_lets_another_open_for_those_who_wait():
    planner = Planner(sites(0, 100), max_open=1, capacity=1, max_distance=5, min_open=60)
    planner.apply_many(
        [*joins("gone", 1, 0, 0), {"type": "leave", "client": "gone0", "time": 1}, *joins("c", 1, 100, 2)]
    )
    assert planner.assignment() == {"c0": None}
    planner.advance(60)
    assert planner.assignment() == {"c0": "at100"}


def test_a_start_that_a_waiting_move_lets_begin_ends_on_time():
    planner = Planner(sites(0, 10, 1000, 1010), max_open=2, boot_time=10, move_rate=0.1, move_burst=1)
    planner.apply_many(joins("west", 3, 0, 0) + joins("east", 3, 1000, 0))
    planner.advance(500)
    changes = planner.apply_many(joins("west", 3, 10, 500) + joins("east", 3, 1010, 500)) + planner.advance(900)
    assert [(each.time, each.type) for each in changes if each.facility == "at1010"][:2] == [
        (530, "open"),
        (540, "ready"),
    ]


def wandering_demand(seed):
    """Clients near a point that moves along the line. Some are fixed, and some arrive on a facility."""
    chance = random.Random(seed)
    fixed_share = chance.choice([0.05, 0.2, 0.5])
    for second in range(400):
        event = {"type": "leave", "client": f"c{chance.randrange(25)}", "time": second}
        if chance.random() < 0.6:
            x = (second * 3 + chance.uniform(0, 300)) % 600
            event |= {"type": "join", "x": x, "y": 0, "fixed": chance.random() < fixed_share}
            event |= {"on": f"at{chance.randrange(0, 600, 100)}"} if chance.random() < 0.2 else {}
        yield event


@pytest.mark.parametrize("seed", [0, 1, 3, 10, 12, 15, 22, 38])  # Each wants a permit, and some at rare moments.
def test_a_batch_runs_ahead_of_a_wanted_permit_only_as_far_as_gives_the_same_records(seed, monkeypatch):
    options = {"max_open": 2, "boot_time": 5, "min_open": 12, "fields": "do_not_disrupt=fixed,connected_to=on"}
    options |= [{}, {"capacity": 12}, {"move_rate": 0.2}, {"move_rate": 0}][seed % 4]
    alone, batched = (Planner(sites(*range(0, 600, 100)), **options) for _ in range(2))
    events = list(wandering_demand(seed))
    expected = [change for event in events for change in alone.apply_many([event])]
    counts, steps_to_permit = [], PacedPublisher.steps_to_permit

    def noting(*given):
        counts.append(steps_to_permit(*given))
        return counts[-1]

    monkeypatch.setattr(PacedPublisher, "steps_to_permit", noting)
    assert batched.apply_many(events) == expected
    assert max(counts) > 1
