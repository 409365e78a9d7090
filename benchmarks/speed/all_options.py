"""The time of `relays` with the options for fleets all on, against capacities alone."""

import random
from bisect import bisect_left, insort
from operator import itemgetter
from statistics import median

from benchmarks.common import table
from benchmarks.speed.wishes import read, replay
from harness.instances.workloads import workload
from streamer import Planner, read_facilities
from streamer.model.problem import Problem, Tuning
from streamer.model.time_rules import TimeRules

ROUNDS = 3
ZONES = "abcd"
READY_SECONDS = 60
READING = {"capacity": "capacity", "site": "site", "labels": "zone", "boot_time": 90, "min_open": 600}
RULES = {"await_ready": True, "leave_grace": 5, "expire_after": 7200, "expire_limit": 0.05}
FIELDS = "do_not_disrupt=in_match,connected_to=on"
HEADROOM = 0.15
LIMITS = (120, 40)  # There are 120 machines, so only the second limit binds.


def with_wishes(events):
    """Every room allows three of the four zones. Half are fixed, and a tenth are on a machine of their nearest site."""
    chance = random.Random(0)
    for event in events:
        if event["type"] == "join":
            nearest = min(event["distances"], key=event["distances"].get)
            wishes = {"selector": {"zone": sorted(chance.sample(ZONES, 3))}, "in_match": chance.random() < 0.5}
            yield event | wishes | ({"on": f"{nearest}-0"} if chance.random() < 0.1 else {})
        else:
            yield event


def with_autoscaler(facilities, max_open, events):
    """The events, and a `facility_ready` a while after each `open` that they cause."""
    planner = Planner(facilities, fields=FIELDS, headroom=HEADROOM, max_open=max_open, **RULES)
    events, done, time_of = list(events), 0, itemgetter("time")
    while done < len(events):
        end = bisect_left(events, events[done]["time"] + READY_SECONDS, key=time_of)
        for change in planner.apply_many(events[done:end]):
            if change.type == "open":
                ready = {"type": "facility_ready", "facility": change.facility, "time": change.time + READY_SECONDS}
                insort(events, ready, lo=end, key=time_of)
        done = end
    return events


def measure() -> str:
    rows, by_machine = read(workload("relays"))
    _, by_site = read(workload("relays", by_site=True))
    rows = [row | {"zone": ZONES[number % len(ZONES)]} for number, row in enumerate(rows)]
    facilities = read_facilities(rows, **READING)
    runs = {"`--capacity` alone": (Problem(read_facilities(rows, capacity="capacity")), by_machine)}
    for limit in LIMITS:
        rules = TimeRules(**RULES)
        problem = Problem(facilities, Tuning(headroom=HEADROOM), time_rules=rules, explain=True, max_open=limit)
        events = with_autoscaler(facilities, limit, with_wishes(by_site))
        runs[f"All, with `--max-open {limit}`"] = (problem, events, FIELDS)
    rounds = [[replay(*run)[0] for run in runs.values()] for _ in range(ROUNDS)]
    figures = [
        (
            label,
            f"{median(times[column] for times in rounds) / len(by_site) * 1e6:.0f} µs",
            f"{median(times[column] / times[0] for times in rounds):.1f}",
        )
        for column, label in enumerate(runs)
    ]
    return table(["Options", "A join or leave", "Ratio"], figures)
