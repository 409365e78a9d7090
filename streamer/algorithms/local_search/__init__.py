"""The default algorithm: the paper's local search, run after every join and leave. See docs/local-search.md."""

import numpy as np

from streamer.algorithms.base import TICKETS, TURNS, Algorithm, IdsOf, Saved
from streamer.algorithms.local_search import swap_table
from streamer.algorithms.local_search.distance_cache import empty_cache
from streamer.algorithms.local_search.moves import PHI_SHARE, withdraw_near
from streamer.algorithms.local_search.nearest import open_index
from streamer.algorithms.local_search.search import run
from streamer.algorithms.local_search.tables import LimitedSearch, Search, empty_scratch, empty_tables, with_facilities
from streamer.algorithms.local_search.terms import move_terms
from streamer.core.instance import Instance
from streamer.core.rules import max_open_of
from streamer.core.solution import recount_opening, set_open
from streamer.core.space import TREE, Space, empty_nearby
from streamer.jit.kernel import Ints, grown
from streamer.model.problem import Tuning

_NO_SLOTS = np.zeros(0, np.int32)


class LocalSearch(Algorithm):
    """Local search over open, close and swap, priced from running sums."""

    accepts = frozenset({"leave", "facility", "distances", "max_distance", "max_open", "selector"})
    tuned_by = ("search_profile",)

    def __init__(self, instance: Instance, tuning: Tuning) -> None:
        super().__init__(instance, tuning)
        self._has_limit = max_open_of(instance.solution.totals) is not None
        self._tables = empty_tables(0, 0)

    def inherit(self, arrays: Saved, ids_of: IdsOf) -> None:
        """Keep the order of those who wait."""
        turns = arrays.get(TURNS, arrays.get(TICKETS))
        if self._has_limit and turns is not None:
            self._tables = self._tables._replace(turns=turns.astype(np.int64))

    def start(self, saved: Saved | None) -> None:
        space = self.instance.space
        solution = self.instance.solution
        facilities = solution.facilities
        totals = solution.totals[0]
        wanted = facilities["usable"] & (facilities["is_open"] | facilities["pinned"])
        for facility in np.flatnonzero(wanted != facilities["is_open"]).tolist():
            set_open(solution, facility, bool(wanted[facility]))
        turns = grown(self._tables.turns, len(solution.clients) if self._has_limit else 0)
        self._tables = tables = empty_tables(len(solution.clients), len(facilities))._replace(turns=turns)
        self._opened = open_index(space.kd_tree, facilities["is_open"])
        self._cache = empty_cache(space)
        self._scratch = empty_scratch(len(solution.clients), len(facilities))
        self._state = state = tables.state[0]
        profile = self.tuning.search_profile
        state["open_charge"], state["close_credit"], state["move_penalty"] = profile
        state["turn"] = turns.max(initial=0) + 1
        if saved is None:
            per_client = (totals["opening"] + totals["connection"]) / max(1, totals["connected"])
            tables.facilities["phi"] = PHI_SHARE * profile.move_penalty * per_client
            state["reconnect_due"] = state["search_due"] = True
        else:
            tables.facilities["phi"][:-1] = saved["phi"]
            (state["refresh_budget"],) = saved["refresh_budget"]
            (state["cost_ceiling"],) = saved["cost_ceiling"] if self._has_limit else (0.0,)
        state["rebuild_due"] = state["needs_room"] = True
        self.apply(_NO_SLOTS, _NO_SLOTS)

    def apply(self, leaving: Ints, joining: Ints) -> int:
        done = 0
        while True:
            done = run(self.search(), leaving, joining, done)
            if not self._state["needs_room"]:
                return done

    def facility_changed(self, index: int) -> None:
        self._state["changed_facility"] = index
        self.apply(_NO_SLOTS, _NO_SLOTS)

    def facility_placed(self, index: int, before: Space) -> None:
        space = self.instance.space
        solution = self.instance.solution
        # An open facility bounds the reach of the clients around it. In a tree, a facility takes its location's clients
        # along. Either way, more changes than the terms for that facility.
        moves_clients = index < len(before.sites) and (space.kind == TREE or solution.facilities["is_open"][index])
        if moves_clients:
            withdraw_near(self.search()._replace(space=before), space, index)
        self._tables = with_facilities(self._tables, len(space.sites))
        self._opened = open_index(space.kd_tree, solution.facilities["is_open"])
        self._cache = empty_cache(space)
        self._scratch = self._scratch._replace(found=empty_nearby(len(space.sites)))
        self._state["needs_room"] = True
        self._state["rebuild_due"] = self.waiting_clients() > 0  # They may reach other facilities now.
        if not moves_clients:
            move_terms(self.search(), before, index)
        recount_opening(solution)
        self.facility_changed(index)

    def save(self) -> Saved:
        tables = self._tables
        saved = {"phi": tables.facilities["phi"][:-1], "refresh_budget": tables.state["refresh_budget"]}
        return saved | ({TURNS: tables.turns, "cost_ceiling": tables.state["cost_ceiling"]} if self._has_limit else {})

    def waiting_clients(self) -> int:
        return int(self._tables.state["waiting"][0])

    def search(self) -> Search:
        """Everything that kernels take, with room to go on. It is not kept, so arrays that are outgrown get freed."""
        solution = self.instance.solution
        if len(self._tables.clients) < (slots := len(solution.clients)):
            turns = grown(self._tables.turns, slots if self._has_limit else 0)
            self._tables = self._tables._replace(clients=grown(self._tables.clients, slots), turns=turns)
            self._scratch = self._scratch._replace(affected=np.zeros(slots, np.int32))
        if self._state["needs_room"]:
            self._state["needs_room"] = False
            open_facilities = int(solution.totals["open_facilities"][0])
            swaps = swap_table.with_room(self._tables.swaps, open_facilities, len(solution.facilities))
            self._tables = self._tables._replace(swaps=swaps)
        kind = LimitedSearch if self._has_limit else Search
        return kind(self.instance.space, solution, self._tables, self._opened, self._cache, self._scratch)
