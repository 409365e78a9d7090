"""`streamer compile`: fill the kernel cache."""

import importlib.util
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np
import structlog

from streamer.cli.options.observe import log_options, start_logs
from streamer.cli.options.problem import load_problem, problem_options
from streamer.cli.options.sections import SectionedCommand
from streamer.cli.options.settings import config_option, regions
from streamer.model.events import Join
from streamer.model.facilities import Facility, FacilitySet, SpaceKind
from streamer.model.matrix import Matrix
from streamer.model.problem import ALGORITHMS, Problem, Tuning

Job = Callable[[], None]

_NAMES = ("a", "b", "c")
_PLAIN = tuple(Facility(name, 1.0) for name in _NAMES)
_PLACED = tuple(replace(facility, point=(float(index), 0.0)) for index, facility in enumerate(_PLAIN))
_TREE = FacilitySet(SpaceKind.TREE, tuple(replace(facility, path=("top", facility.id)) for facility in _PLAIN))
_CAPACITATED = FacilitySet(SpaceKind.SPHERE, tuple(replace(each, capacity=1.0) for each in _PLACED), capacitated=True)
_SPACES = (
    FacilitySet(SpaceKind.SPHERE, _PLACED),
    FacilitySet(SpaceKind.EUCLIDEAN, _PLACED),
    _TREE,
    FacilitySet(SpaceKind.MATRIX, _PLAIN, matrix=Matrix(_NAMES, _NAMES, 1 - np.eye(len(_NAMES)))),
    FacilitySet(SpaceKind.MEASURED, _PLAIN),
)
_TUNINGS = (
    *map(Tuning, ALGORITHMS),
    Tuning("incremental", efficient=True),
    Tuning("incremental", collocate=True),
    Tuning("frt", trees=2),
)


@click.command(cls=SectionedCommand)
@config_option
@problem_options
@log_options
def compile(**given: Any) -> None:
    """Compile the algorithms and cache them, so that a later start does not have to.

    With --facilities, it compiles what `run` needs with these options, for each region. With none, it compiles
    everything, which takes about a minute.
    """
    each_region = regions(given)
    start_logs(each_region[0])
    # Imported this late so that --help and mistakes do not wait for numba.
    from streamer.engine.warm_up import warm_up_worker
    from streamer.jit.cache import write_errors
    from streamer.observe.compiling import watching_compiler

    with watching_compiler():
        if any(own["facilities"] for own in each_region):
            for problem in [load_problem(own) for own in each_region]:
                warm_up_worker(problem)
        else:
            _compile_everything()
    if write_errors:
        raise click.ClickException(f"{min(write_errors)}: set NUMBA_CACHE_DIR to a writable folder")
    structlog.get_logger().info("the compiled code is cached")


def _compile_everything() -> None:
    """A second process starts from the last job. Each finds in the cache what the other has finished."""
    helper = multiprocessing.get_context("spawn").Process(target=_compile_backwards, daemon=True)
    if (os.cpu_count() or 1) > 1:
        helper.start()
    for job in _jobs():
        job()


def _compile_backwards() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    for job in reversed(_jobs()):
        job()


def _exit_with_parent() -> None:
    """A signal can end the command at once, with no chance to stop this process."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _jobs() -> list[Job]:
    """The capacitated search takes longest, so the second process begins with it."""
    from streamer.engine.warm_up import warm_up_worker

    return [
        *(partial(warm_up_worker, problem) for problem in _problems()),
        partial(warm_up_worker, Problem(_TREE, explain=True)),
        partial(warm_up_worker, Problem(_TREE, max_open=len(_NAMES) + 1)),
        partial(_solve, _TREE, ("local-search", "hst", "frt", "exact")),
        partial(_solve, _CAPACITATED, ("local-search", "exact")),
        partial(warm_up_worker, Problem(_CAPACITATED)),
    ]


def _problems() -> Iterator[Problem]:
    """Every algorithm in each of its spaces."""
    from streamer.algorithms.registry import algorithm_class

    for tuning in _TUNINGS:
        for facilities in _SPACES:
            collocates_measured = tuning.collocate and facilities.space == SpaceKind.MEASURED
            if facilities.space in algorithm_class(tuning.algorithm).spaces and not collocates_measured:
                yield Problem(facilities, tuning)


def _solve(facilities: FacilitySet, methods: Sequence[str]) -> None:
    from streamer.algorithms import offline
    from streamer.engine.engine import Engine

    engine = Engine(Problem(facilities))
    engine.start()
    engine.apply([Join(name, name) for name in _NAMES])
    for method in methods:
        if method != "exact" or importlib.util.find_spec("scipy"):
            offline.solve(engine.instance, method, Tuning())
