"""State that was stored in format 1 must open for ever."""

import base64
import gzip
import json

import pytest

from tests.support.committed import Downstream
from tests.support.in_memory import TOPICS, InMemory
from tests.worker.stored_regions import CASES, folder_of, set_up


def load(region, case):
    """The state topic at its own offsets, and an input topic that has been read to its end."""
    region.broker.create_topic(TOPICS.state, 1, {"cleanup.policy": "compact"})
    [state], [events] = region.logs(TOPICS.state), region.logs(TOPICS.input)
    for offset, key, value in case["state"]:
        state.end = offset
        state.append(key.encode(), value and base64.b64decode(value), None, None)
    read = region.head().input
    region.broker.cluster.topic(TOPICS.input).id = read.topic_id
    events.start = events.end = read.positions[0]


@pytest.mark.parametrize(("space", "algorithm"), CASES)
def test_format_1_restores_and_carries_on(tmp_path, space, algorithm):
    case = json.loads(gzip.decompress((folder_of(1) / f"{space}.{algorithm}.json.gz").read_bytes()))
    region, downstream = InMemory(tmp_path), Downstream()
    set_up(region, case)
    load(region, case)
    for change in case["output"]:
        downstream.follow(change)

    stored = region.stored()
    assert (stored.seq, set(stored.open_facilities())) == (downstream.seq, downstream.open)
    assert {client: facility for client, facility in stored.assignment() if facility} == downstream.assigned
    assert len(downstream.assigned) > 20

    region.work(algorithm=algorithm)
    assert region.read(TOPICS.output) == []
    region.send([(None, json.dumps(case["next_event"]).encode())])
    region.work(algorithm=algorithm)
    for record in region.read(TOPICS.output):
        downstream.follow(json.loads(record.value))
    assert dict(region.stored().assignment())["next"] == downstream.assigned["next"]
