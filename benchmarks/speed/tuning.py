"""How near `streamer tune` comes to each kind of goal and how long it takes, and the speed of the API."""

import json
import re
import resource
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import table
from harness.instances.workloads import workload
from streamer import Planner

GOALS = ("--want-open 12", "--want-distance 40", "--want-moves 0.02")
BATCH = 10_000
SINGLES = 50_000


def measure() -> str:
    rows = []
    api_rows = []
    for name in ("us-mid", "flights"):
        folder = workload(name)
        events = folder / "events.jsonl"
        _run("replay", folder, "-")  # Compiles, if need be.
        start_up, _ = _run("replay", folder, "-")
        replay, _ = _run("replay", folder, events)
        for goal in GOALS:
            seconds, printed = _run("tune", folder, events, *goal.split())
            trials = len(printed.split("\n\n")[0].splitlines()) - 1
            verdict = re.search(r": ((?:met|cannot).*)", printed)[1]
            rows.append((f"`{name}`", f"`{goal}`", verdict, trials, f"{seconds / replay:.1f}"))
            print(printed, rows[-1], file=sys.stderr, flush=True)
        api_rows.append((f"`{name}`", "`apply_many`", "", "", f"{_in_batches(folder) / (replay - start_up):.1f}"))
        api_rows.append(
            (f"`{name}`", "`apply`, one by one", "", "", f"{_one_by_one(folder) / (replay - start_up):.1f}")
        )
    return table(("Workload", "Task", "Result", "Trials", "Time ÷ `replay`'s"), rows + api_rows)


def _run(command: str, folder: Path, *arguments: object) -> tuple[float, str]:
    """Its CPU seconds, and what it printed unless that is records."""
    line = [sys.executable, "-m", "streamer", command, "--facilities", folder / "facilities.csv", *arguments]
    output = subprocess.DEVNULL if command == "replay" else subprocess.PIPE
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([*line, "--log-level", "error"], input="", stdout=output, text=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout


def _in_batches(folder: Path) -> float:
    planner = Planner(folder / "facilities.csv")
    events = list(map(json.loads, (folder / "events.jsonl").read_text().splitlines()))
    began = time.process_time()
    for start in range(0, len(events), BATCH):
        planner.apply_many(events[start : start + BATCH])
    return time.process_time() - began


def _one_by_one(folder: Path) -> float:
    """The time for all the events, from that of the first few."""
    planner = Planner(folder / "facilities.csv")
    lines = (folder / "events.jsonl").read_text().splitlines()
    events = list(map(json.loads, lines[:SINGLES]))
    began = time.process_time()
    for event in events:
        planner.apply(event)
    return (time.process_time() - began) * len(lines) / len(events)
