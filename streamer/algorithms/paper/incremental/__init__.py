"""Theorem 2 of the paper: cheap steps at each arrival, and sampled local search as the cost grows.

See docs/algorithms.md.
"""

from streamer.algorithms.paper.facility_distances import check_facility_distances
from streamer.algorithms.paper.incremental import arrivals
from streamer.algorithms.paper.incremental.sampling import fl_iterate
from streamer.algorithms.paper.staged.algorithm import Staged
from streamer.algorithms.paper.staged.constants import (
    efficient_incremental_ratio,
    incremental_ratio,
    inner_epsilon,
    iterations,
)
from streamer.core.instance import Instance
from streamer.jit.kernel import Floats, Ints
from streamer.model.problem import Tuning

# Facilities in a leaf of the tournament. A leaf takes 16 bytes for each client, and is scanned when it changes.
BLOCK_SIZE = 128


class Incremental(Staged):
    """The paper's incremental algorithm, for clients that only arrive."""

    tuned_by = ("epsilon", "seed", "efficient", "collocate")

    def __init__(self, instance: Instance, tuning: Tuning) -> None:
        super().__init__(instance, tuning)
        if tuning.collocate:
            check_facility_distances(instance, "--collocate")

    def apply(self, leaving: Ints, joining: Ints) -> int:
        return arrivals.run(*self._arrays(), joining)

    def _tune(self) -> None:
        tuning = self.tuning
        state = self.stage.state[0]
        inner = inner_epsilon(tuning.epsilon, efficient_incremental_ratio if tuning.efficient else incremental_ratio)
        state["epsilon"] = inner
        state["iterations"] = iterations(len(self.instance.facilities), inner)
        state["efficient"] = tuning.efficient
        state["seed"] = tuning.seed

    def _improve(self) -> None:
        fl_iterate(self.instance.space, self.stage)

    def _between(self) -> Floats:
        return self.instance.between_facilities() if self.tuning.collocate else super()._between()

    def _block_size(self) -> int:
        return BLOCK_SIZE
