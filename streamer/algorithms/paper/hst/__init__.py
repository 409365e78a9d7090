"""Theorem 3 of the paper: joins and leaves on the user's own tree. See docs/algorithms.md."""

from typing import ClassVar

import numpy as np

from streamer.algorithms.base import Algorithm, Saved
from streamer.algorithms.paper.hst import assignment
from streamer.algorithms.paper.hst.hierarchy import Hierarchy, of_paths
from streamer.algorithms.paper.hst.tree import TOP, Tree, build_tree
from streamer.algorithms.paper.real_facilities import NONE, open_only_needed, opening_costs
from streamer.core.solution import NOBODY
from streamer.jit.kernel import Ints, grown
from streamer.model.facilities import SpaceKind


class Hst(Algorithm):
    """The paper's fully dynamic algorithm on a hierarchically well-separated tree."""

    accepts = frozenset({"leave"})
    spaces = frozenset({SpaceKind.TREE})
    tuned_by: ClassVar[tuple[str, ...]] = ()
    hierarchy: Hierarchy
    tree: Tree

    def start(self, saved: Saved | None) -> None:
        self.hierarchy = self._hierarchy(saved)
        if saved is None:
            self._fill(None, may_move=False)
            # Set α as if each marked vertex had just been marked.
            alpha = 1 + self.tree.vertices["marked"].astype(np.uint8)
            self._fill({"alpha": alpha, "beta": self.tree.beta}, may_move=True)
        else:
            self._fill(saved, may_move=False)

    def solve(self) -> None:
        """The offline algorithm, with α and β all 1, in place of `start`. No event may follow."""
        self.hierarchy = self._hierarchy(None)
        self._fill(None, may_move=True)

    def apply(self, leaving: Ints, joining: Ints) -> int:
        self.tree = self.tree._replace(clients=grown(self.tree.clients, len(self.instance.solution.clients)))
        self._find_homes(joining[joining != NOBODY])
        return assignment.run(self.instance.space, self.instance.solution, self.tree, leaving, joining)

    def save(self) -> Saved:
        return {"alpha": self.tree.alpha, "beta": self.tree.beta}

    def _hierarchy(self, saved: Saved | None) -> Hierarchy:
        return of_paths(self.instance.space)

    def _find_homes(self, slots: Ints) -> None:
        """Note the facility that each client stands at, or NONE if it can be served by none."""
        served = self.tree.vertices["cheapest"][TOP] != NONE
        self.tree.clients["home"][slots] = self.instance.space.places["origin"][slots] if served else NONE

    def _fill(self, constants: Saved | None, may_move: bool) -> None:
        space = self.instance.space
        solution = self.instance.solution
        slots = self.instance.live_slots()
        self.tree = build_tree(self.hierarchy, opening_costs(solution), len(solution.clients))
        if constants is not None:
            self.tree.alpha[:] = constants["alpha"]
            self.tree.beta[:] = constants["beta"]
        self._find_homes(slots)
        assignment.load_clients(space, solution, self.tree, slots, may_move)
        open_only_needed(solution)
