"""local-search's cost against the LP bound, and its recourse, as the independent audit sees them."""

import runpy
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.common import shared, table, workload
from streamer.model.problem import PROFILES

TARGETS = {
    ("us-small", "balanced"): (1.01, 0.11),
    ("us-small", "stable"): (1.03, 0.04),
    ("flights", "balanced"): (1.03, 0.45),
}


def audited(name, profiles, checkpoints=20):
    """The audit's report for each profile, with `ratios` to the LP bound, which is solved only once."""
    audit, folder, bounds = runpy.run_path(str(shared("tools/audit.py")))["audit"], workload(name), None
    inputs = [folder / "facilities.csv", folder / "events.jsonl"]
    for profile in profiles:
        with tempfile.NamedTemporaryFile() as output:
            command = [sys.executable, "-m", "streamer", "replay", "--profile", profile, "--facilities", *inputs]
            subprocess.run(command, stdout=output, stderr=subprocess.PIPE, check=True)
            report = audit(*inputs, output.name, checkpoints, bound=bounds is None)
        bounds = bounds or report["bounds"]
        yield profile, report | {"ratios": np.divide(report["costs"], bounds)}


def measure():
    rows = [
        (
            f"`{name}`",
            f"`{profile}`",
            f"{report['ratios'].mean():.4f}",
            f"{report['ratios'].max():.4f}",
            f"{report['reconnections_per_event']:.3f}",
            f"{report['facility_changes_per_event']:.4f}",
            "≤ {} and {}".format(*TARGETS[name, profile]) if (name, profile) in TARGETS else "",
        )
        for name in ("us-small", "de-small", "flights")
        for profile, report in audited(name, PROFILES)
    ]
    header = [
        "Workload",
        "Profile",
        "Cost ÷ LP, mean",
        "Worst",
        "Reconnections per event",
        "Opens and closes per event",
    ]
    return table([*header, "Target (mean, reconnections)"], rows)
