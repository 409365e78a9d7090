"""python -m scripts.soak: random faults under load on three brokers, then a check of all that was committed.

A full run writes its result into docs/tested.md.
"""

import argparse
import math
import os
import pickle
import random
import re
import sys
import tempfile
import time
from collections import Counter
from itertools import islice
from pathlib import Path

from benchmarks.common import table
from harness import ROOT
from harness.processes.kafka import QUICK_BROKER
from harness.processes.proxy import Proxy
from scripts.kafka import UNAVAILABLE, VERSION, Cluster, Unavailable
from scripts.soak.faults import Faults
from scripts.soak.regions import REGIONS, Regions
from scripts.soak.verdict import EXERCISED, collect, judge

FAULTS = 300
BROKER = QUICK_BROKER | {"broker.session.timeout.ms": 5000, "broker.heartbeat.interval.ms": 1000}


def soak(count, most_minutes, seed, folder):
    """Inject the faults, and save all that was committed: the brokers' data goes with the cluster."""
    chance = random.Random(seed)
    injected = Counter()
    began = time.monotonic()
    with (
        Cluster(3, settings=BROKER) as cluster,
        Proxy(cluster.proxy_routes) as proxy,
        Regions(cluster.servers, folder, chance) as group,
    ):
        with group.load(100, bursts=2):  # A steady stream has six regions commit so often that they fill two cores.
            faults = Faults(cluster, proxy, group, chance)
            faults.recover()
            for number, fault in enumerate(islice(faults.at_random(), count), 1):
                print(f"{time.monotonic() - began:5.0f} s  fault {number}: {fault.__doc__}", flush=True)
                fault()
                faults.recover()
                injected[fault.__doc__] += 1
                if time.monotonic() - began > 60 * most_minutes:
                    break
            for worker in faults.workers:  # Under load, or expiry would leave no client to check.
                worker.stop()
        for region in REGIONS:
            _save(folder, region, collect(group, region))
        restores = sum(len(worker.logged("owns the region")) for worker in group.workers)
    minutes = (time.monotonic() - began) / 60
    conditions = f"Seed {seed}, Apache Kafka {VERSION}, {os.cpu_count()} cores, {minutes:.0f} minutes"
    _save(folder, "run", (injected, restores, conditions))


def report(folder):
    """Check a saved run, and print its result."""
    injected, restores, conditions = _load(folder, "run")
    seen = sum((judge(region, _load(folder, region)) for region in REGIONS), Counter())
    happened = [(text, f"{seen[name]:,}") for name, text in EXERCISED.items()]
    result = (
        f"{table(['Fault', 'Times'], injected.most_common())}\n\n"
        f"{table(['In what was committed', 'Times'], happened)}\n\n"
        f"{conditions}: {injected.total()} faults, {restores:,} restores, "
        f"{seen['events']:,} events and {seen['records']:,} output records.\n"
        "The workers lost and repeated nothing."
    )
    print(f"The load's producer wrote {seen['doubled']:,} joins or junk events twice.\n\n{result}")
    if missing := [text for name, text in EXERCISED.items() if not seen[name]]:
        sys.exit(f"The run fails, as this never happened: {'; '.join(missing)}")
    if injected.total() >= FAULTS:
        page = ROOT / "docs" / "tested.md"
        marked = re.compile(r"(?<=<!-- soak -->\n).*?(?=<!-- end -->)", re.DOTALL)
        page.write_text(marked.sub(f"{result}\n", page.read_text()))


def _save(folder, name, value):
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


def _load(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=FAULTS)
    parser.add_argument("--minutes", type=float, default=math.inf, help="inject no further fault after so long")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--check", type=Path, metavar="FOLDER", help="only check what a run of yours has saved there")
    arguments = parser.parse_args()
    folder = arguments.check or Path(tempfile.mkdtemp(prefix="soak-"))
    if not arguments.check:
        print(f"The workers' logs and all that was committed stay in {folder}", flush=True)
        try:
            soak(arguments.faults, arguments.minutes, arguments.seed, folder)
        except Unavailable as error:
            print(f"No real Kafka: {error}", file=sys.stderr)
            sys.exit(UNAVAILABLE)
    report(folder)


if __name__ == "__main__":
    main()
