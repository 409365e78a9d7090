"""The whole worker's resident memory on us-large, and then over ten million more events of churn. Linux only."""

import json
import random
import re
import time
from itertools import count, islice
from pathlib import Path

from benchmarks.common import table
from benchmarks.kafka_rig import broker, drain, events_of, worker

STEP = 1_000_000
STEPS = 10


def resident(loop):
    """Bytes now, and at most since the last call."""
    process = Path(f"/proc/{loop.worker.process.pid}")
    status = (process / "status").read_text()
    (process / "clear_refs").write_text("5")  # Resets the peak.
    return [1024 * int(re.search(rf"{name}:\s*(\d+)", status)[1]) for name in ("VmRSS", "VmHWM")]


def churn(events):
    """For ever, a random live client leaves, and one with a new id joins where some client of `events` did."""
    places = []
    live = set()
    chance = random.Random(0)
    for key, value in events:
        event = json.loads(value)
        if event["type"] == "join":
            places.append(b'"x":%r,"y":%r' % (event["x"], event["y"]))
        live ^= {key}
    clients = sorted(live)
    for number in count(len(places)):
        index = chance.randrange(len(clients))
        newcomer = b"c%d" % number
        yield clients[index], b'{"type":"leave","client":"%s"}' % clients[index]
        yield newcomer, b'{"type":"join","client":"%s",%s}' % (newcomer, chance.choice(places))
        clients[index] = newcomer


def measure():
    events = events_of("us-large")
    rows = []
    with broker() as kafka, worker(kafka, "librdkafka", "us-large") as loop:
        idle, _ = resident(loop)

        def note(label):
            time.sleep(1)
            live = loop.worker.metric("streamer_clients")
            rows.append([label, f"{live:,.0f}", *(f"{(size - idle) / live:.0f}" for size in resident(loop))])

        drain(kafka, loop, events)
        note("`us-large`")
        more = churn(events)
        for step in range(1, STEPS + 1):
            drain(kafka, loop, list(islice(more, STEP)))
            if step % 2 == 0:
                note(f"{step} million more events")
    header = ["After", "Live clients", "Bytes per live client above idle", "At the peak since the row above"]
    return f"{table(header, rows)}\n\nThe idle worker took {idle / 2**20:.0f} MiB."
