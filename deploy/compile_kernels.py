"""Fill the kernel cache, for the image and the tests, by starting every algorithm in each of its spaces."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from streamer.algorithms.lower_bound import compile_ahead
from streamer.algorithms.registry import algorithm_class
from streamer.engine.processor import warm_up
from streamer.model.facilities import Facility, FacilitySet, Matrix, SpaceKind
from streamer.model.problem import ALGORITHMS, Problem, Tuning
from streamer.model.time_rules import TimeRules

NAMES = ("a", "b", "c")
PLAIN = tuple(Facility(name, 1.0) for name in NAMES)
PLACED = tuple(replace(facility, point=(float(index), 0.0)) for index, facility in enumerate(PLAIN))
SAMPLES = (
    FacilitySet(SpaceKind.SPHERE, PLACED),
    FacilitySet(SpaceKind.EUCLIDEAN, PLACED),
    FacilitySet(SpaceKind.TREE, tuple(replace(facility, path=("top", facility.id)) for facility in PLAIN)),
    FacilitySet(SpaceKind.MATRIX, PLAIN, matrix=Matrix(NAMES, NAMES, 1 - np.eye(len(NAMES)))),
    FacilitySet(SpaceKind.MEASURED, PLAIN),
)
TUNINGS = (
    *map(Tuning, ALGORITHMS),
    Tuning("incremental", efficient=True),
    Tuning("incremental", collocate=True),
    Tuning("frt", trees=2),
)


def compile_tuning(tuning: Tuning) -> None:
    for facilities in SAMPLES:
        measures_collocated = tuning.collocate and facilities.space == SpaceKind.MEASURED
        if facilities.space in algorithm_class(tuning.algorithm).spaces and not measures_collocated:
            warm_up(Problem(facilities, tuning))


def compile_capacitated() -> None:
    warm_up(Problem(replace(SAMPLES[0], capacitated=True)))


def compile_publisher() -> None:
    warm_up(Problem(SAMPLES[0], time_rules=TimeRules(move_rate=1)))


if __name__ == "__main__":
    print("Compiling the kernels that are not cached. All of them take about a minute.", flush=True)
    # Two at a time: a process finds in the cache what the other has finished, so more would repeat work.
    with ProcessPoolExecutor(2) as pool:
        jobs = [pool.submit(compile_tuning, tuning) for tuning in TUNINGS]
        jobs += [
            pool.submit(compile_capacitated),
            pool.submit(compile_publisher),
            pool.submit(compile_ahead, capacitated=True),
        ]
        for job in jobs:
            job.result()
