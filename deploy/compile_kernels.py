"""Fill numba's cache for the image, by starting every algorithm in every space that it works in."""

from dataclasses import replace
from itertools import product

import numpy as np

from streamer.algorithms.lower_bound import compile_ahead
from streamer.algorithms.registry import algorithm_class
from streamer.engine.processor import warm_up
from streamer.model.facilities import Facility, FacilitySet, Matrix, SpaceKind
from streamer.model.problem import ALGORITHMS, Problem, Tuning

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

if __name__ == "__main__":
    compile_ahead()
    for tuning, facilities in product(TUNINGS, SAMPLES):
        measures_collocated = tuning.collocate and facilities.space == SpaceKind.MEASURED
        if facilities.space in algorithm_class(tuning.algorithm).spaces and not measures_collocated:
            warm_up(Problem(facilities, tuning))
