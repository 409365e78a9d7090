"""`streamer check`: how a set-up would be read, with nothing changed."""

import io
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice
from typing import Any, assert_never

import click

from streamer.brokers.base import Batch, Broker, BrokerError
from streamer.cli.commands.replay import replay
from streamer.cli.commands.run import check_shared, load_region, run
from streamer.cli.event_files import check_outputs, open_events
from streamer.cli.options.events import load_event_format
from streamer.cli.options.kafka import connect
from streamer.cli.options.observe import start_logs
from streamer.cli.options.problem import load_problem
from streamer.cli.options.sections import SectionedCommand
from streamer.cli.options.settings import FILE, Settings, one_region, option, regions
from streamer.engine.processor import Processor
from streamer.formats.events.decoder import EventDecoder
from streamer.formats.events.event_format import EventFormat
from streamer.formats.traces.diagnosis import diagnose
from streamer.formats.traces.survey import Findings, Survey
from streamer.formats.traces.times import TimeOrder
from streamer.formats.traces.trace import Trace
from streamer.model.clients import NUMBER_NAMES, WISH_FIELDS
from streamer.model.errors import SetupError, printable, quoted
from streamer.model.events import Event, FacilityEvent, Heartbeat, Invalid, Join, Leave, Skipped
from streamer.model.outcome import MISMATCHED_KEYS, NOTICES, Outcome, Reject
from streamer.model.problem import Problem
from streamer.observe.compiling import watching_compiler
from streamer.worker.region.region import Region, check_apart
from streamer.worker.region.topics import inspect
from streamer.worker.setup.dry_run import dry_run
from streamer.worker.state.restore import observe

_EVENTS_SHOWN = 5
_GROUPS_SHOWN = 20
_SILENCE_SECONDS = 15.0
_REJECTED = "of the events read would be rejected"
_UNFOUND = "of the paths in --fields found nothing"
_PARTICULARS = re.compile(r"""'(?:[^'\\]|\\.)*'?|"(?:[^"\\]|\\.)*"?|-?\d[\d.e+-]*""")


@click.command(cls=SectionedCommand)
@click.argument("events", type=FILE, required=False)
@option("--sample", type=click.IntRange(1), default=1000, help="How many events to read.")
@option(
    "--dry-run/--no-dry-run",
    default=False,
    help="Say what this set-up would do to each region's stored state, in place of reading the input topic.",
)
def check(**given: Any) -> None:
    """Show how the facilities and the first events would be read, and change nothing.

    It takes the options of run or replay. The events are those of the file EVENTS, or else of the input topic. Given a
    cluster, it checks the login and the topics too. The status is 2 if anything is wrong or an event would be rejected.
    """
    each_region = [one_region(given)] if given["events"] else regions(given)
    check_shared(each_region)
    start_logs(each_region[0])
    if any(own["dry_run"] for own in each_region) and not each_region[0]["bootstrap_servers"]:
        raise SetupError("--dry-run reads the region's state from Kafka: give --bootstrap-servers")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An id may not fit the terminal's encoding.
    with watching_compiler(), ExitStack() as opened:
        broker = opened.enter_context(closing(connect(each_region[0]))) if each_region[0]["bootstrap_servers"] else None
        try:
            faults = _check_regions(each_region, broker, opened)
        except BrokerError as error:
            raise SetupError(f"Kafka does not answer ({error}): check --bootstrap-servers and the login") from None
    if faults:
        raise SetupError(f"{', and '.join(f'{count} {kind}' for kind, count in faults.items())}: see the reasons above")
    click.echo("No fault found.")


check.params += {each.name: each for each in [*run.params, *replay.params] if each.name != "events"}.values()


def _check_regions(each_region: list[Settings], broker: Broker | None, opened: ExitStack) -> Counter[str]:
    """Returns how many faults there are of each kind."""
    served = [load_region(settings) for settings in each_region] if broker else []
    check_apart(served)
    faults: Counter[str] = Counter()
    for number, settings in enumerate(each_region):
        problem = served[number].problem if broker else load_problem(settings)
        _say(f"Region {settings['region']}", f"  Facilities: {problem.facilities.reading}")
        limitations = Processor(problem, settings["region"], journaled=False).engine.limitations()
        _say(f"  Algorithm: {problem.tuning.algorithm}" + (f"; {limitations}" if limitations else ""))
        event_format = load_event_format(settings)
        if event_format.registry:
            event_format.registry.probe()
            _say(f"  Schema registry: {event_format.registry.url} answers")
        if broker:
            remarks = inspect(broker, served[number].topics)
            _say("  Kafka: the login works, and the topics' settings will do", *(f"    {each}" for each in remarks))
        if broker and settings["dry_run"]:
            _say(*_dry_run(broker, settings["group"], served[number]))
        if settings["events"]:
            faults += _check_file(problem, settings, opened)
        elif broker and not settings["dry_run"]:
            batch = _topic_sample(broker, settings["group"], served[number], settings["sample"])
            _say(f"  Events: the first {len(batch.values)} of the topic {served[number].topics.input}")
            faults += _check_topic(problem, event_format, batch)
        elif not broker:
            _say("  Events: none read; give a file, or --bootstrap-servers")
    return faults


def _dry_run(broker: Broker, group: str, region: Region) -> list[str]:
    topic = region.topics.state
    if broker.topic(topic) is None or (stored := observe(broker, group, topic)).setup is None:
        return [f"  Dry run: {topic} holds no state, so the region would start empty; if not, check --group"]
    heading = f"  Dry run: on the region as it stands at seq {stored.seq}"
    return [heading, *(f"    {line}" for line in dry_run(region, stored).lines)]


def _check_file(problem: Problem, settings: Settings, opened: ExitStack) -> Counter[str]:
    check_outputs(settings, "summary", "rejects", "geojson", "plot")
    trace = open_events(opened, settings, problem)
    batch = _file_sample(trace, settings["sample"])
    _say(f"  Events: the first {len(batch.values)} of {settings['events']}, as {trace.form}")
    order = TimeOrder(problem.time_rules.expire_after)
    rejects = _try_events(problem, trace.event_format, batch, order)
    findings = trace.survey.findings()
    _show(findings, order)
    if 0 < len(rejects) == len(batch.values):
        _say(f"    {diagnose(trace, len(rejects), rejects[0].reason)}")
    return Counter({_REJECTED: len(rejects), _UNFOUND: len(findings.faults)})


def _check_topic(problem: Problem, event_format: EventFormat, batch: Batch) -> Counter[str]:
    rejects = _try_events(problem, event_format, batch)
    survey = Survey(event_format, problem.facilities, problem.time_rules.are_on, len(batch.values))
    survey.add(batch.values, batch.offsets)
    _show(findings := survey.findings(of_file=False), TimeOrder())
    return Counter({_REJECTED: len(rejects), _UNFOUND: len(findings.faults)})


def _show(findings: Findings, order: TimeOrder) -> None:
    unread = findings.unread_fields and f"ignored in joins: {findings.unread_fields}"
    _say(*(f"    {line}" for line in (unread, *findings.warnings(order)) if line))


def _try_events(
    problem: Problem, event_format: EventFormat, batch: Batch, order: TimeOrder | None = None
) -> list[Reject]:
    """Apply the events to an empty region in memory, since only that tells an unknown facility or client."""
    if not batch.values:
        return []
    processor = Processor(problem, "check", journaled=False, event_format=event_format)
    processor.start()
    prepared = processor.prepare(batch.values, batch.keys, batch.headers, batch.timestamps_ms)
    outcome = processor.apply(prepared, batch.partitions, batch.offsets)
    decoder = EventDecoder(problem.facilities, event_format)
    rejected = {position for position, _ in outcome.rejects}
    if order:
        order.note(prepared.events, batch.offsets, rejected)
    for row in [row for row in range(len(batch.values)) if row not in rejected][:_EVENTS_SHOWN]:
        event = decoder.decode_slowly(batch.values[row], batch.keys[row], batch.headers[row] if batch.headers else None)
        _say(f"    {_origin(batch, row)}: {_described(event)}")
    _say(*(f"    {line}" for line in _tallies(outcome, batch)))
    if outcome.stats.notices[MISMATCHED_KEYS] and (event_format.key_format or None in batch.values):
        raise SetupError(NOTICES[MISMATCHED_KEYS])  # Otherwise nothing shows that the keys will ever be read.
    return outcome.rejects


def _tallies(outcome: Outcome, batch: Batch) -> Iterator[str]:
    yield ", ".join(f"{count} {kind} {fate}" for (kind, fate), count in Counter(outcome.stats.events).most_common())
    for notice, count in outcome.stats.notices.items():
        yield f"{count} × {NOTICES[notice]}"
    groups: dict[str, list[Reject]] = {}  # Reasons are alike if they differ only in the values that they quote.
    for reject in outcome.rejects:
        groups.setdefault(_PARTICULARS.sub("", reject.reason), []).append(reject)
    for group in sorted(groups.values(), key=len, reverse=True)[:_GROUPS_SHOWN]:
        yield f"{len(group)} rejected like {_origin(batch, group[0].position)}: {group[0].reason}"
    if len(groups) > _GROUPS_SHOWN:
        yield f"and {len(groups) - _GROUPS_SHOWN} more kinds of reason"


def _origin(batch: Batch, row: int) -> str:
    return (f"partition {batch.partitions[row]}, " if any(batch.partitions) else "") + f"offset {batch.offsets[row]}"


def _described(event: Event) -> str:
    match event:
        case Join():
            numbers = ", ".join(f"{name} {value:g}" for name, value in zip(NUMBER_NAMES, event.numbers, strict=True))
            asked = zip(WISH_FIELDS, event.wishes, strict=True)
            wishes = "".join(f", {name} {quoted(value)}" for name, value in asked if value)
            return f"join of {quoted(event.client)} at {quoted(event.place)}, {numbers}{wishes}"
        case Leave():
            return f"leave of {quoted(event.client)}"
        case Heartbeat():
            return f"heartbeat of {quoted(event.client)}"
        case FacilityEvent():
            return f"{event.type} of {quoted(event.facility)}"
        case Skipped():
            return "ignored by --types"
        case Invalid():
            return event.reason
        case _:
            assert_never(event)


def _say(*lines: str) -> None:
    for line in lines:
        click.echo(printable(line))


def _file_sample(trace: Trace, count: int) -> Batch:
    numbered = list(islice(chain.from_iterable(zip(*batch, strict=True) for batch in trace.batches), count))
    values = [value for value, _ in numbered]
    return Batch([None] * len(values), values, [0] * len(values), [number for _, number in numbered])


def _topic_sample(broker: Broker, group: str, region: Region, count: int) -> Batch:
    """The oldest events that the topic still holds. It neither joins the group nor commits. Blocks."""
    name = region.topics.input
    if (topic := broker.topic(name)) is None:
        return Batch()
    ends = broker.offsets(name, topic.partitions, "stable")
    starts = broker.offsets(name, topic.partitions, "start")
    reader = broker.reader(group, name, starts, with_headers=region.event_format.reads_headers)
    batches = []
    heard_at = time.monotonic()
    try:
        while count > 0 and any(position < ends[partition] for partition, position in reader.positions().items()):
            batches.append(batch := reader.read(count, 0.2))
            count -= len(batch.values)
            if batch.values:
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > _SILENCE_SECONDS:
                raise BrokerError(f"reading {name} stalled")
    finally:
        reader.close()
    return Batch(*(list(chain.from_iterable(column)) for column in zip(*batches, strict=True)))
