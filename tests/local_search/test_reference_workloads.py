import pytest

from benchmarks.quality import TARGETS, audited
from tests.support.needs import shared


@pytest.mark.parametrize("name", ["us-small", "flights"])
def test_cost_and_recourse_meet_their_targets_by_the_independent_audit(name):
    shared("tools/audit.py")
    for profile, report in audited(name, [profile for workload, profile in TARGETS if workload == name]):
        ratio, reconnections = TARGETS[name, profile]
        assert 1 - 1e-9 <= report["ratios"].mean() <= ratio
        assert report["reconnections_per_event"] <= reconnections
