"""Cost against recourse with capacities, for each profile and two baselines. All costs are worked out here."""

import json

import numpy as np

from benchmarks.capacities.capacity_baselines import NearestWithRoom, ResolvingWithRoom
from benchmarks.common import table
from benchmarks.cost.tradeoff import Product
from benchmarks.paper.paper_runs import TUNINGS, panels, saved
from harness.instances.workloads import workload
from streamer import read_facilities
from streamer.algorithms.bounds.lower_bound import lower_bound
from streamer.model.events import Join, Leave
from tools.audit import Facilities

CHECKPOINTS = 21  # Shares no factor with the counts of solves, so checkpoints fall all over their intervals.
# By workload: how many of its first events are run, and how many times each HiGHS baseline solves.
RUNS = {"us-small": (8400, (4, 8)), "flights": (4200, (10, 40, 200))}


def first_events(folder, axes, count):
    with (folder / "events.jsonl").open() as file:
        events = [json.loads(next(file)) for _ in range(count)]
    return [
        Join(each["client"], tuple(each[axis] for axis in axes)) if each["type"] == "join" else Leave(each["client"])
        for each in events
    ]


def audited_cost(contender, facilities, places):
    opened, assignment = contender.solution()
    chosen = [facilities.index[assignment[client]] for client in places]
    assert (np.bincount(chosen, minlength=len(facilities.costs)) <= facilities.capacities).all()
    opening = facilities.costs[[facilities.index[name] for name in opened]].sum()
    return opening + facilities.distances(list(places.values()), chosen).sum()


def compare(name):
    """For each contender: its mean cost over the lower bound, and its reconnections per event."""
    folder = workload(name, capacity=True)
    count, solves = RUNS[name]
    facilities = Facilities(folder / "facilities.csv", True, None, None)
    events = first_events(folder, facilities.axes, count)
    file = read_facilities(folder / "facilities.csv", capacity="capacity")
    contenders = {label: Product(file, each) for label, each in TUNINGS.items() if each.algorithm == "local-search"}
    contenders["nearest facility with room"] = nearest = NearestWithRoom(facilities)
    for interval in (count // each for each in solves):
        contenders[f"HiGHS every {interval:,} events"] = ResolvingWithRoom(facilities, interval)
    ratios = {label: [] for label in contenders}
    step = count // CHECKPOINTS
    for start in range(0, count, step):
        for contender in contenders.values():
            contender.feed(events[start : start + step])
        if nearest.places:
            bound = lower_bound(contenders["local-search"].run.engine.instance)
            for label, contender in contenders.items():
                ratios[label].append(audited_cost(contender, facilities, nearest.places) / bound)
    return {label: (np.mean(ratios[label]), each.reconnections / count) for label, each in contenders.items()}


def draw(axes, title, results):
    families = [label.split()[0] for label in results]
    for position, (label, (ratio, recourse)) in enumerate(results.items()):
        family = families[position]
        style = {
            "color": f"C{list(dict.fromkeys(families)).index(family)}",
            "marker": "os^"[position - families.index(family)],
        }
        axes.scatter(recourse, 100 * (ratio - 1), s=55, label=label, **style)
    axes.set(title=title, yscale="log", xlabel="reconnections per event", ylabel="% above the lower bound")
    axes.legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False)


def measure():
    figure, both = panels(len(RUNS))
    figure.set_figheight(5.2)
    rows = []
    for axes, name in zip(both, RUNS, strict=True):
        results = compare(name)
        draw(axes, f"{name} with capacities: the first {RUNS[name][0]:,} events", results)
        rows += [[f"`{name}`", label, *(f"{value:.3f}" for value in values)] for label, values in results.items()]
    header = ["Workload", "", "Cost ÷ lower bound", "Reconnections per event"]
    return f"{saved(figure, 'capacity-tradeoff', 'Cost against recourse, with capacities')}\n\n{table(header, rows)}"
