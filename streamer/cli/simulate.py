"""`streamer simulate`: the load generator."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import click

from streamer.cli.problem_options import facility_options, load_facilities, region_option
from streamer.cli.settings import FILE, config_option, one_region, option
from streamer.model import limits
from streamer.model.errors import SetupError
from streamer.simulation import Event, bundled_facilities, send_paced, sessions

_USUAL_RATE = 1000.0
_SECONDS_TO_STOP = 10


@click.command()
@config_option
@region_option
@facility_options
@option("--rate", type=float, help="Events a second, or 0 for no limit.  [default: 1000; with --count, 0]")
@option("--count", type=click.IntRange(min=0), help="Stop after this many events.  [default: never]")
@option("--clients", type=click.IntRange(1, limits.LIVE_CLIENTS), default=5000, help="About this many are live.")
@option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same events.")
@option("--write-facilities", type=FILE, help="Write the bundled facilities to this file, or -, and exit.")
def simulate(**given: Any) -> None:
    """Make joins and leaves that follow the sun, as JSON Lines on stdout or into a topic.

    They suit the --facilities, in any space; without that, the bundled facilities at world cities.
    """
    settings = one_region(given)
    if settings["write_facilities"] is not None:
        _write_bundled(settings["write_facilities"])
        return
    rate = _rate(settings["rate"], settings["count"])
    facilities = load_facilities(settings | {"facilities": settings["facilities"] or bundled_facilities()})
    events = islice(sessions(facilities, seed=settings["seed"], clients=settings["clients"]), settings["count"])
    _to_stdout(events, rate, _stop_on_signals())


def _rate(rate: float | None, count: int | None) -> float:
    if rate is None:
        return _USUAL_RATE if count is None else 0.0
    if not rate >= 0:
        raise SetupError(f"--rate is {rate:g}: give events a second, or 0 for no limit")
    return rate


def _write_bundled(path: Path) -> None:
    content = bundled_facilities().read_bytes()
    if str(path) == "-":
        click.echo(content, nl=False)
        return
    try:
        if path.is_file() and path.read_bytes() not in (b"", content):
            raise SetupError(f"{path} exists and holds something else: remove it, or give another --write-facilities")
        path.write_bytes(content)
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}; check --write-facilities") from error


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()

    def request_stop(*_: object) -> None:
        signal.alarm(_SECONDS_TO_STOP)  # Ends the process if nothing takes the last batch.
        threading.Thread(target=stop.set).start()  # The interrupted code may hold the event's lock.

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, request_stop)
    return stop


def _to_stdout(events: Iterator[Event], rate: float, stop: threading.Event) -> None:
    def write(batch: list[Event]) -> None:
        click.echo(b"\n".join(value for _, value in batch))

    try:
        send_paced(events, write, rate, stop)
    except BrokenPipeError:  # The reader has all it wants, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
