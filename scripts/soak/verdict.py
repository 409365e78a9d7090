"""What a soak test leaves behind, and the verdict on it, which needs no broker."""

import json
import math
from collections import Counter
from itertools import islice
from typing import NamedTuple

from harness.checks.committed import check, check_cap, check_state, check_table
from harness.checks.editions import check_editions
from harness.processes.kafka import until
from scripts.soak.regions import EDITED, SETTINGS, events

# A run fails unless each of these has happened.
EXERCISED = {
    "full": "A client was told to wait for room",
    "expired": "A client expired",
    "starting": "A client was told to wait for a start",
    "booted": "A facility became ready after its boot time",
    "said ready": "A facility became ready by an event",
    "timed out": "A start timed out",
    "selected": "A client with a selector was given a facility",
    "left fixed": "A client moved off a facility on which a fixed one stayed",
    "at the limit": "An opening or a closing left as many open as `--max-open`",
    "one more": "An opening or a closing left one more open",
    "reloads": "An edit of a region's file took effect",
    "evicted": "An edit forced a client off its facility",
    "forced": "An edit forced a fixed client off its facility",
    "values": "A value in the facilities topic was compared with the output",
    "whole tables": "All of that topic's last values were compared with the output, loads included",
    "tombstones": "A facility that had left the file got its tombstone",
}


class Committed(NamedTuple):
    """All that one region has committed. What the region does not have is None."""

    inputs: list
    outputs: list
    dead_letters: list
    state: str  # as `streamer state` prints it
    assignments: list | None
    facilities: list | None
    editions: list | None


def collect(group, region):
    """Call it once the workers have stopped."""
    kafka = group.kafka
    tables = [SETTINGS[region].get(key) for key in ("assignments-topic", "facilities-topic")]
    positions = until(lambda: group.positions(region), "the group's offsets")
    group.settle(region)
    kafka.settle(*filter(None, tables))
    printed = group.state("--region", region)
    assert printed.returncode == 0, printed.stderr
    return Committed(
        [each for each in kafka.read(group.input(region)) if each.offset < positions[each.partition]],
        kafka.read(group.output(region)),
        kafka.read(f"{group.input(region)}.dlq"),
        printed.stdout,
        *(topic and kafka.read(topic) for topic in tables),
        group.files[region].editions if region in EDITED else None,
    )


def judge(region, committed):
    """Returns counts: of events and records, of each `reason`, and of what `check_editions` has seen."""
    settings, inputs, outputs = SETTINGS[region], committed.inputs, committed.outputs
    # An edited region's clients may wait too, and `check_editions` knows its capacities.
    capacity = math.inf if region in EDITED else int(settings.get("capacity", 0)) or None
    check_state(committed.state, check(inputs, outputs, committed.dead_letters, capacity=capacity))
    records = [json.loads(record.value) for record in outputs]
    if "move-rate" in settings:
        check_cap(records, settings["move-rate"], settings["move-burst"])
    if "assignments-topic" in settings:
        assert check_table(inputs, outputs, committed.assignments)
    counts = Counter(events=len(inputs), records=len(records), doubled=_count_doubled(inputs, events(region)))
    counts += Counter(record.get("reason") for record in records if record["type"] == "disconnect")
    assert "expire-after" in settings or not counts["expired"], f"clients of {region} have expired"
    if region in EDITED:
        counts += check_editions(inputs, outputs, committed.facilities, committed.editions, settings)
    return counts


def _count_doubled(inputs, traffic):
    """How many joins and junk events are in the input more often than the load sent them."""
    found = Counter(record[2:4] for record in inputs if record.value and b'"leave"' not in record.value)
    sent = Counter(islice(traffic, 2 * len(inputs)))  # With room to spare, as some partitions were read further.
    return (found - sent).total()
