"""The worker on a backlog of us-mid, against a bare transactional copy loop; and what the live lower bound costs it."""

from functools import partial
from statistics import median

from benchmarks.common import table
from benchmarks.kafka_rig import bare_loop, broker, drain, events_of, worker

RUNS = {"librdkafka": 5, "kafka-python": 3}  # A kafka-python run is several times as long.


def measure() -> str:
    events, rates = events_of("us-mid"), {}
    with broker() as kafka:
        with bare_loop(kafka, "librdkafka") as loop:
            drain(kafka, loop, events)  # Warms the broker up.
        for client, runs in RUNS.items():
            loops = {
                "bare": partial(bare_loop, kafka, client),
                "worker": partial(worker, kafka, client, "us-mid"),
                "no bound": partial(worker, kafka, client, "us-mid", "--bound-cpu", "0"),
            }
            seconds = {name: [] for name in loops}
            for name in list(loops) * runs:
                with loops[name]() as loop:
                    seconds[name].append(drain(kafka, loop, events)[-1])
            rates[client] = {name: len(events) / median(taken) for name, taken in seconds.items()}
    rows = [
        (
            client,
            f"{rate['bare']:,.0f}",
            f"{rate['worker']:,.0f}",
            f"{rate['worker'] / rate['bare']:.2f}",
            f"{rate['worker'] / rates['kafka-python']['worker']:.1f}",
            f"{rate['worker'] / rate['no bound']:.2f}",
        )
        for client, rate in rates.items()
    ]
    header = ["Client", "Bare loop, events/s", "Worker, events/s", "÷ bare loop", "÷ kafka-python worker"]
    return table([*header, "÷ worker without the lower bound"], rows)
