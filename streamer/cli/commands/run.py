"""`streamer run`: the worker."""

from contextlib import closing
from functools import partial
from typing import Any

import click

from streamer.cli.options.events import event_options, load_event_format
from streamer.cli.options.kafka import connect, kafka_options, load_topics, topic_options
from streamer.cli.options.observe import observe_options, observing
from streamer.cli.options.problem import load_problem, log_reading, problem_options
from streamer.cli.options.sections import SectionedCommand, section
from streamer.cli.options.settings import Settings, config_option, option, regions
from streamer.formats.text.tables.request import split_part
from streamer.model.errors import SetupError
from streamer.observe.compiling import watching_compiler
from streamer.worker.descriptors import raise_descriptor_limit
from streamer.worker.memory_tuning import return_large_blocks
from streamer.worker.region.region import Region
from streamer.worker.setup.files import ProblemFiles, stamp_of
from streamer.worker.setup.reloading import reload_on_sighup
from streamer.worker.shutdown import stop_on_signals
from streamer.worker.worker import Worker


@click.command(cls=SectionedCommand)
@config_option
@problem_options
@option(
    "--watch-files/--no-watch-files",
    default=False,
    help="Read the facilities and the distances again whenever they change, as SIGHUP does.",
)
@event_options
@topic_options
@section(
    "Going on after a loss",
    option(
        "--accept-lost-input/--no-accept-lost-input",
        default=False,
        help="Go on although input was deleted before it was read, or its topic was replaced.",
    ),
    option(
        "--accept-older-state/--no-accept-older-state",
        default=False,
        help="Go on from an older copy of the state topic, and so publish some changes again.",
    ),
    option(
        "--accept-torn-state/--no-accept-torn-state",
        default=False,
        help="Go on from the last whole transaction of a state topic that ends in half a one.",
    ),
)
@kafka_options
@observe_options
def run(**settings: Any) -> None:
    """Read events from Kafka, and publish the changes that each one causes, exactly once.

    Workers of one --group share the regions out, and stand by for each other. SIGTERM finishes the batch and exits.
    SIGHUP reads the facilities and the distances again.
    """
    stop = stop_on_signals()
    reloads = reload_on_sighup()
    return_large_blocks()
    raise_descriptor_limit()
    each_region = regions(settings)
    check_shared(each_region)
    shared = each_region[0]
    with observing(shared) as monitor, watching_compiler(stop), closing(connect(shared)) as broker:
        served = [load_region(own) for own in each_region]
        worker = Worker(broker, shared["group"], served, monitor)
        for region in served:
            log_reading(region.name, region.problem.facilities)
        worker.run(stop, reloads)


def load_region(settings: Settings) -> Region:
    accepted = {name: settings[name] for name in ("accept_lost_input", "accept_older_state", "accept_torn_state")}
    event_format = load_event_format(settings)
    event_format.refuse_stays()
    files = _problem_files(settings)  # First, so that an edit made during the reading counts as a change.
    problem, topics = load_problem(settings), load_topics(settings)
    if settings["watch_files"] and files is None:
        raise SetupError("--watch-files cannot read a pipe again: give --facilities and --distances regular files")
    return Region(settings["region"], problem, topics, event_format=event_format, files=files, **accepted)


def _problem_files(settings: Settings) -> ProblemFiles | None:
    """None unless all are regular files."""
    paths = [split_part(settings[name])[0] for name in ("facilities", "distances") if settings[name]]
    if None in (stamp := stamp_of(paths)):
        return None
    return ProblemFiles(paths, partial(load_problem, settings), stamp, settings["watch_files"])


def check_shared(each_region: list[Settings]) -> None:
    """A process has one group, one cluster and one HTTP server, whatever a [[region]] table says."""
    probe = click.command()(kafka_options(observe_options(lambda: None)))
    for name in ["group", *(parameter.name or "" for parameter in probe.params)]:
        if any(own[name] != each_region[0][name] for own in each_region):
            raise SetupError(f"regions cannot differ in {name.replace('_', '-')}: set it above the first [[region]]")
