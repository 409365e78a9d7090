"""A million live clients: restoring them against ingesting them, and the longest pause between commits on us-large."""

import numpy as np

from benchmarks.common import table
from benchmarks.kafka_rig import Events, broker, drain, events_of, worker

LIVE = 1_000_000


def events_until_full(events: Events) -> int:
    live = np.cumsum([1 if b'"join"' in value else -1 for _, value in events])
    return int(np.argmax(live >= min(LIVE, live.max()))) + 1


def measure() -> str:
    """Ingest is on librdkafka, the faster, so it is the harder baseline for a restore on either client."""
    events, restores = events_of("us-large"), []
    full = events_until_full(events)
    with broker() as kafka:

        def restore(when: str) -> None:
            for client in ("librdkafka", "kafka-python"):
                with worker(kafka, client, "us-large", after=region) as restored:
                    [owned] = restored.worker.logged("owns the region")
                    restores.append((when, client, owned["clients"], owned["restore_seconds"]))

        with worker(kafka, "librdkafka", "us-large") as region:
            filling = drain(kafka, region, events[:full])
        restore(f"{full:,} events")
        with worker(kafka, "librdkafka", "us-large", after=region):
            churn = drain(kafka, region, events[full:])
        restore(f"{len(events):,} events")
    pauses = np.concatenate([np.diff([0, *filling]), np.diff([0, *churn])])
    rows = [(when, client, f"{live:,}", f"{s:.2f}", f"{s / filling[-1]:.2f}") for when, client, live, s in restores]
    return (
        f"{table(['Restore after', 'Client', 'Live clients', 'Seconds', '÷ ingest'], rows)}\n\n"
        f"Ingesting the first {full:,} events took {filling[-1]:.1f} s on librdkafka. Over the whole backlog, commits "
        f"came {np.median(pauses):.2f} s apart at the median, and {pauses.max():.2f} s at the longest."
    )
