"""`streamer tune` and `--cost-scale`. What it prints is checked by replaying with the setting that it gives."""

import json
import math
import random
import re
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from streamer.cli.main import streamer
from streamer.engine.processor import Processor
from streamer.formats.state.entries import StoredState
from streamer.model.errors import SetupError
from streamer.model.problem import Problem
from tests.support.world import join, leave, plane

CHANCE = random.Random(0)
SITES = {f"f{number}": (CHANCE.uniform(0, 100), CHANCE.uniform(0, 100)) for number in range(60)}
POINTS = [(CHANCE.uniform(0, 100), CHANCE.uniform(0, 100)) for _ in range(1500)]
EVENTS = [
    event
    for number, (x, y) in enumerate(POINTS)
    for event in [join(f"c{number}", x, y=y), *[leave(f"c{number - 150}")] * (number >= 150)]
]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamer.tune.workload._SAMPLES", 30)
    for command in ("tune", "replay"):
        monkeypatch.setattr(f"streamer.cli.commands.{command}.start_logs", lambda _: None)
    Path("free.csv").write_text("id,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in SITES.items()))
    Path("dollars.csv").write_text("id,x,y,cost\n" + "".join(f"{name},{x},{y},9e4\n" for name, (x, y) in SITES.items()))
    write(EVENTS)


def write(events):
    Path("e.jsonl").write_text("\n".join(map(json.dumps, events)))


def run(command, line):
    result = CliRunner().invoke(streamer, [command, "e.jsonl", "--facilities", *line.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows(printed):
    lines = printed[re.search(r"^.*mean distance", printed, re.MULTILINE).start() :].split("\n\n")[0].splitlines()
    header, *cells = (re.split(r"  +", line.strip(" *")) for line in lines)
    return [dict(zip(header, row, strict=True)) for row in cells]


def replayed(file, flags):
    """The three figures that can be goals, from the records alone."""
    lines = run("replay", f"{file} {flags}").splitlines()
    by_event = {}
    for record in (json.loads(line) for line in lines if line.startswith('{"seq"')):
        by_event.setdefault(record["offset"], []).append(record)
    distances, opened, moves, sums = {}, 0, 0, [0, 0, 0]
    for offset in range(len(EVENTS)):
        for record in by_event.get(offset, ()):
            opened += {"open": 1, "close": -1}.get(record["type"], 0)
            moves += record["type"] == "reconnect"
            distances.pop(record.get("client"), None)
            if "distance" in record:
                distances[record["client"]] = record["distance"]
        sums = [sums[0] + opened, sums[1] + sum(distances.values()), sums[2] + len(distances)]
    return {"open": sums[0] / len(EVENTS), "distance": sums[1] / sums[2], "moves": moves / len(EVENTS)}


@pytest.mark.parametrize(
    ("file", "goals"),
    [
        ("free.csv", {"open": 12}),
        ("dollars.csv", {"open": 12}),
        ("dollars.csv", {"distance": 15}),
        ("free.csv", {"moves": 0.1}),
        ("free.csv", {"open": 20, "moves": 0.1}),
    ],
    ids=str,
)
def test_the_printed_setting_meets_the_goal(file, goals):
    printed = run("tune", file + "".join(f" --want-{name} {value}" for name, value in goals.items()))
    flags, config = printed.split("As flags:\n")[1].split("As config lines:\n")
    words = flags.split()
    assert tomllib.loads(config) == {
        flag[2:]: float(value) for flag, value in zip(words[::2], words[1::2], strict=True)
    }
    assert words[0] == ("--opening-cost" if file == "free.csv" else "--cost-scale")
    figures = replayed(file, flags)
    assert {name: figures[name] for name in goals} == pytest.approx(goals, rel=0.05)
    assert printed.count(": met, with") == len(goals)


def test_a_goal_that_cannot_be_met_gets_the_nearest():
    printed = run("tune", "free.csv --want-distance 0.1")
    least = sum(min(math.dist(point, site) for site in SITES.values()) for point in POINTS) / len(POINTS)
    assert float(re.search("cannot be met; the nearest found is (.*)", printed)[1]) == pytest.approx(least, rel=0.03)


def test_the_table_is_the_same_on_any_number_of_cores_and_is_drawn():
    table = rows(run("tune", "free.csv --opening-cost 160 --jobs 1"))
    assert table == rows(run("tune", "free.csv --opening-cost 160 --jobs 3 --plot t.svg"))
    assert [(row["opening-cost"], row["profile"]) for row in table] == [
        *((cost, "balanced") for cost in ("10", "40")),
        *(("160", profile) for profile in ("tight", "balanced", "stable")),
        *((cost, "balanced") for cost in ("640", "2560")),
    ]
    figures = replayed("free.csv", "--opening-cost 160 --profile stable")
    shown = [float(table[4][column]) for column in ("open", "mean distance", "moves/event")]
    assert shown == pytest.approx(list(figures.values()), rel=0.02)
    assert "Moves against cost" in Path("t.svg").read_text()


def test_distances_count_by_weight_and_moves_by_the_client_hour():
    Path("two.csv").write_text("id,x,y,cost,pinned\na,0,0,1,true\nb,100,0,1,true\n")
    stayers = [join("heavy", 1, weight=90, time=0), join("light", 30, weight=9, time=0)]
    write([*stayers, *(join("mover", 100 * (turn % 2), time=3600 * turn) for turn in range(101))])
    row = rows(run("tune", "two.csv"))[0]
    assert (row["p95 distance"], row["moves/client-hour"]) == ("30.0", "0.333")
    assert float(row["mean distance"]) == pytest.approx((90 + 9 * 30) / 100, rel=0.02)
    # Once the two that stay have expired, only the mover's 100 hours go on.
    assert rows(run("tune", "two.csv --expire-after 7200"))[0]["moves/client-hour"] == f"{100 / 104:.3f}"


@pytest.mark.parametrize("stray", [join("light", 30, time=1e10), {"type": "nonsense", "time": 1e9}])
def test_the_time_of_a_rejected_event_or_one_from_the_future_adds_no_client_hours(stray):
    Path("two.csv").write_text("id,x,y,cost,pinned\na,0,0,1,true\nb,100,0,1,true\n")
    write([*(join("mover", 100 * (turn % 2), time=3600 * turn) for turn in range(101)), stray])
    assert float(rows(run("tune", "two.csv"))[0]["moves/client-hour"]) == 1


def test_a_stale_leave_ends_no_client_hours():
    Path("two.csv").write_text("id,x,y,cost,pinned\na,0,0,1,true\nb,100,0,1,true\n")
    stale = leave("mover") | {"time": 2, "session": "old"}
    write([join("mover", 0, time=0, session="new"), stale, join("mover", 100, time=36000, session="new")])
    assert float(rows(run("tune", "two.csv --fields session=session"))[0]["moves/client-hour"]) == 0.1


@pytest.mark.parametrize(
    ("line", "events", "cause"),
    [
        ("free.csv --want-open 3 --want-distance 3", EVENTS, "give one of them"),
        ("free.csv --want-open nan", EVENTS, "above 0"),
        ("free.csv --want-moves 1 --algorithm frt", EVENTS, "has none"),
        ("free.csv --cost-scale 0", EVENTS, "cost-scale is 0"),
        ("free.csv", [], "no events"),
        ("free.csv", [leave("a")], "no client was served"),
        ("free.csv", [{"type": "join", "client": "a"}], "x, y: missing"),
        ("blank.csv", EVENTS, "opening-cost"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_mistakes_are_named(line, events, cause):
    Path("blank.csv").write_text("id,x,y,cost\na,0,0,5\nb,1,1,\n")
    write(events)
    with pytest.raises(SetupError, match=cause):
        run("tune", line)


def test_the_scale_multiplies_the_costs_of_events_too_and_may_change_at_a_restart():
    stored = StoredState()

    def restarted(scale, *events):
        processor = Processor(Problem(plane(a=(2, 0)), cost_scale=scale), "r", stored)
        processor.start()
        values = [json.dumps(event).encode() for event in events]
        processor.process(values, [None] * len(values), [0] * len(values), range(len(values)))
        stored.apply(processor.journal())
        return processor.engine.gauges().cost

    added = {"type": "facility_set", "facility": "b", "cost": 3, "x": 900, "y": 0}
    assert restarted(10, join("ann", 1), added, join("bob", 900)) == 20 + 30 + 1
    assert restarted(100) == 200 + 300 + 1
    assert restarted(1e6) == 2e6 + 900 + 1
    assert stored.version == 1
