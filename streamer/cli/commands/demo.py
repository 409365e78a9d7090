"""`streamer demo`: the worker and the load generator in one process."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import click
import structlog

from streamer.brokers.base import Broker
from streamer.brokers.memory.broker import MemoryBroker
from streamer.cli.commands.simulate import with_facilities
from streamer.cli.options.kafka import connect, kafka_options
from streamer.cli.options.observe import observe_options, observing
from streamer.cli.options.problem import load_problem, log_reading, problem_options
from streamer.cli.options.sections import SectionedCommand
from streamer.cli.options.settings import config_option, one_region, option
from streamer.engine.warm_up import warm_up_worker
from streamer.model import limits
from streamer.model.errors import SetupError
from streamer.observe.compiling import watching_compiler
from streamer.simulation import send_to_topic, sessions
from streamer.worker.region.region import Region, Topics
from streamer.worker.shutdown import stop_on_signals
from streamer.worker.worker import Worker

# No setting changes these names, so a demo on a real cluster cannot send simulated clients to a real region.
_GROUP = "streamer-demo"
_TOPICS = Topics(f"{_GROUP}.client-events", f"{_GROUP}.reconnections", f"{_GROUP}.dlq", f"{_GROUP}.state")


@click.command(cls=SectionedCommand)
@config_option
@problem_options
@option("--rate", default=1000.0, help="Events a second, or 0 for no limit.")
@option("--clients", type=click.IntRange(1, limits.LIVE_CLIENTS), default=5000, help="About this many are live.")
@kafka_options
@observe_options
def demo(**given: Any) -> None:
    """Run the worker on simulated sessions that follow the sun, and serve the status page until Ctrl-C.

    It uses bundled facilities at world cities, and an in-memory broker. With --bootstrap-servers it uses that Kafka,
    and topics of its own that start with "streamer-demo.". --capacity NAME gives the bundled facilities capacities.
    """
    stop = stop_on_signals()
    settings = one_region(given)
    if not settings["rate"] >= 0:
        raise SetupError(f"--rate is {settings['rate']:g}: give events a second, or 0 for no limit")
    broker: Broker = connect(settings) if settings["bootstrap_servers"] else MemoryBroker()
    with closing(broker), observing(settings) as monitor, watching_compiler(stop), ThreadPoolExecutor(1) as background:
        log = structlog.get_logger()
        with with_facilities(settings) as complete:
            problem = load_problem(complete)
        worker = Worker(broker, _GROUP, [Region(settings["region"], problem, _TOPICS, accept_lost_input=True)], monitor)
        log.info("demo on real Kafka" if settings["bootstrap_servers"] else "demo on the in-memory broker")
        log_reading(settings["region"], problem.facilities)
        warm_up_worker(problem)
        events = sessions(problem.facilities, seed=settings["seed"], clients=settings["clients"])
        sending = background.submit(send_to_topic, events, broker, _TOPICS.input, settings["rate"], stop)
        sending.add_done_callback(lambda _: stop.set())
        try:
            worker.run(stop)
        finally:
            stop.set()  # The generator must not outlive a worker that failed.
        sending.result()
