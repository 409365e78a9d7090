"""Local search with capacities: place each client at once, and review a neighbourhood now and then.

`search` takes the events, `placing` places a client by distance and `prices`, `waiting` admits clients that had no
room, and `review` lowers the cost. See docs/capacity.md.
"""

from typing import Any

import numpy as np

from streamer.algorithms.base import TICKETS, TURNS, Algorithm, IdsOf, Saved
from streamer.algorithms.capacitated import repair, search
from streamer.algorithms.capacitated.review import review
from streamer.algorithms.capacitated.shortlists import empty_shortlists
from streamer.algorithms.capacitated.tables import (
    NONE,
    SAVED_FACILITIES,
    SAVED_STATE,
    Search,
    empty_search,
    set_limits,
)
from streamer.core.instance import Instance
from streamer.core.queue import Tickets, has_turns, renewed
from streamer.core.rules import max_open_of, weights_carried
from streamer.core.solution import NOBODY, UNREACHABLE, set_open
from streamer.jit.kernel import Floats, Ints, grown, indices_of
from streamer.model.problem import Profile, Tuning

# By profile: each event's credit, so that a client is reviewed about once in n / credit events, and the effort.
_PACE = {"tight": (200, 4.0), "balanced": (60, 0.4), "stable": (40, 0.4)}
_FACILITY_EVENT_BUDGET = search.MOST_BUDGET // 4
_IDLE_STEP_BUDGET = 8_000_000
_FRUITLESS_REVIEWS = 8  # in a row, after which a neighbourhood is taken to have no more to give
_MOST_ROUNDS = 12  # of a lull. Neighbourhoods that overlap could undo each other's plans for ever.
# What stands for each profile in a stored set-up: its numbers in the first release with capacities. If they followed
# the present ones, tuning a profile would count as a change of set-up, and an upgrade would move clients.
_STORED_PROFILES = {
    "tight": Profile(1.0, 1.0, 0.01),
    "balanced": Profile(1.0, 0.9, 0.18),
    "stable": Profile(1.0, 0.8, 0.25),
}


class CapacitatedSearch(Algorithm):
    """The default algorithm, where facilities have capacities."""

    accepts = frozenset({"leave", "facility", "distances", "max_distance", "max_open", "selector"})
    can_idle = True
    start_budget = search.MOST_BUDGET  # the work that `start` may spend on reviews

    def __init__(self, instance: Instance, tuning: Tuning) -> None:
        super().__init__(instance, tuning)
        self._search = empty_search(instance.space, instance.solution)
        self._lull = np.zeros(3, np.int64)  # its reviews, the latest that moved a client, and the budget that is left

    @classmethod
    def parameters(cls, tuning: Tuning) -> dict[str, Any]:
        stored = {"capacitated_profile": tuning.overriding(_STORED_PROFILES[tuning.profile]), "profile": tuning.profile}
        return stored if tuning.headroom is None else stored | {"headroom": tuning.headroom}

    def inherit(self, arrays: Saved, ids_of: IdsOf) -> None:
        """Keep the tickets, and so the order of those who wait. If there are none, hand them out by turn and id."""
        tickets = self._search.tickets
        live = self.instance.live_slots()
        if TICKETS in arrays:
            tickets[live] = grown(arrays[TICKETS], len(tickets))[live]
        else:
            live = live[ids_of(live).argsort()]
            if TURNS in arrays:
                live = live[grown(arrays[TURNS], len(tickets))[live].argsort(kind="stable")]
            tickets[live] = np.arange(len(live))
        self._search.state["next_ticket"] = tickets.max(initial=-1) + 1

    def start(self, saved: Saved | None) -> None:
        solution = self.instance.solution
        before = self._current()
        unserved = self._unserved()
        now = empty_search(self.instance.space, solution)
        queue = renewed(now.queue, now.space, before.tickets[unserved], 0)
        self._search = now = now._replace(tickets=before.tickets, queue=queue)
        state = now.state[0]
        state["open_charge"], state["close_credit"], state["move_penalty"] = self.tuning.capacitated_profile
        state["credit_per_event"], state["effort"] = _PACE[self.tuning.profile]
        state["headroom"] = self.tuning.headroom_share
        state["has_prices"] = self.tuning.profile != "tight" or state["headroom"] > 0
        state["next_ticket"] = before.state["next_ticket"][0]
        set_limits(now, np.arange(len(solution.facilities), dtype=np.int32))
        solution.clients["waiting"] = False
        connected = indices_of(solution.clients["facility"] >= 0)
        repair.requeue(now, unserved)
        if saved is not None:
            self._load(saved)
            repair.adopt(now, connected, True)
            return
        for facility in indices_of(solution.facilities["pinned"]).tolist():
            set_open(solution, facility, True)
        state["review_budget"] = self.start_budget
        state["packing_budget"] = search.MOST_BUDGET
        self._repair(connected)
        self._review_while_fruitful(NONE)

    def apply(self, leaving: Ints, joining: Ints) -> int:
        self._lull[:] = 0
        return search.run(self._with_turns(len(leaving)), leaving, joining)

    def facility_changed(self, index: int) -> None:
        now = self._current()
        row = now.solution.facilities[index]
        residents = indices_of(now.solution.clients["facility"] == index)
        unserved = self._unserved()
        unserved = unserved[: repair.keep_reaching(now, unserved, index)]
        repair.unlink(now, np.concatenate([residents, unserved]))
        set_limits(now, np.array([index], np.int32))
        for name in SAVED_FACILITIES:
            now.facilities[name][index] = 0.0
        if row["pinned"]:
            set_open(now.solution, index, True)
        repair.requeue(now, unserved)
        self._repair(residents)
        now.state["review_budget"] = min(now.state["review_budget"][0] + _FACILITY_EVENT_BUDGET, search.MOST_BUDGET)
        self._review_while_fruitful(index)

    def pin_changed(self, index: int) -> None:
        now = self._current()
        if now.solution.facilities["pinned"][index]:
            set_open(now.solution, index, True)
        else:
            repair.close_all_empty(now)
            search.admit_all(now)  # Under a limit, another facility may now open for those who wait.
            repair.close_all_empty(now)
            self._lull[:] = 0

    def idle(self) -> bool:
        """Wide reviews everywhere, on a budget of their own. Later steps pay off a review that overdraws it."""
        now = self._current()
        reviews, fruitful, budget = self._lull.tolist()
        budget += _IDLE_STEP_BUDGET
        earned = now.state[["review_budget", "review_credit"]].copy()
        one_round = _FRUITLESS_REVIEWS + int(now.solution.totals["open_facilities"][0])
        while budget > 0 and reviews < min(fruitful + one_round, _MOST_ROUNDS * one_round):
            if (centre := search.next_centre(now)) == NOBODY:
                break
            now.state["review_budget"] = search.MOST_BUDGET
            reviews += 1
            fruitful = reviews if review(now, centre, NONE) else fruitful
            budget -= search.MOST_BUDGET - int(now.state["review_budget"][0])
        now.state[["review_budget", "review_credit"]] = earned
        search.admit_all(now)
        self._lull[:] = reviews, fruitful, budget
        return bool(budget <= 0)

    def save(self) -> Saved:
        now = self._current()
        count = len(now.solution.facilities)
        counters = np.array([now.state[name][0] for name in SAVED_STATE])
        by_facility = {name: now.facilities[name][:count] for name in SAVED_FACILITIES}
        unused = {"price": np.zeros(0)}  # An earlier release needs it to take the region back.
        return {TICKETS: now.tickets, "counters": counters, "lull": self._lull, **by_facility, **unused}

    def waiting_clients(self) -> int:
        return int(self._search.state["waiting"][0])

    def loads(self) -> Floats:
        return weights_carried(self._search.facilities[: len(self._search.solution.facilities)])

    def tickets(self) -> Tickets:
        return self._current().tickets

    def _load(self, saved: Saved) -> None:
        for name, value in zip(SAVED_STATE, saved["counters"], strict=True):
            self._search.state[name] = value
        for name in SAVED_FACILITIES:
            self._search.facilities[name][: len(saved[name])] = saved[name]
        self._lull[:] = saved.get("lull", 0)

    def _current(self) -> Search:
        """The search, with the instance's present arrays and a row for every slot."""
        space = self.instance.space
        solution = self.instance.solution
        now = self._search
        if now.space is not space or now.solution is not solution:
            tickets = grown(now.tickets, len(solution.clients))
            links = grown(now.links, len(solution.clients))
            shortlists = empty_shortlists(len(solution.clients), len(solution.facilities))
            self._search = now._replace(
                space=space, solution=solution, tickets=tickets, links=links, shortlists=shortlists
            )
        return self._search

    def _with_turns(self, clients: int) -> Search:
        """The search, with a queue that so many more clients can join."""
        now = self._current()
        if not has_turns(now.queue, clients):
            self._search = now._replace(queue=renewed(now.queue, now.space, now.tickets[self._unserved()], clients))
        return self._search

    def _unserved(self) -> Ints:
        return indices_of(self._search.solution.clients["facility"] == UNREACHABLE)

    def _by_ticket(self, slots: Ints) -> Ints:
        return slots[self._search.tickets[slots].argsort()]

    def _repair(self, connected: Ints) -> None:
        """List clients that are in no list. A facility that is too full keeps its fixed ones, then its nearest."""
        now = self._with_turns(len(connected))
        clients = now.solution.clients
        facilities = clients["facility"][connected]
        loads = np.bincount(facilities, now.space.clients["weight"][connected], len(now.solution.facilities))
        at_risk = (loads > now.solution.facilities["capacity"] * (1 - 1e-6))[facilities]
        contested = connected[at_risk]
        repair.adopt(now, connected[~at_risk], False)
        is_free = ~now.space.wishes["is_fixed"][contested] if len(now.space.wishes) else np.ones(len(contested))
        order = np.lexsort((now.tickets[contested], clients["distance"][contested], is_free))
        repair.adopt(now, contested[order], False)
        limit = max_open_of(now.solution.totals)
        if limit is not None:  # Those who lost their facility may need another to open in its place.
            repair.close_all_empty(now)
        repair.rehouse(now, self._by_ticket(connected[clients["facility"][connected] == UNREACHABLE]))
        if limit is not None:
            pins = np.count_nonzero(now.solution.facilities["pinned"])  # Pins that end may outlast a higher limit.
            while now.solution.totals["open_facilities"][0] > max(limit, pins):
                self._close_emptiest()
        search.admit_all(self._search)
        repair.close_all_empty(self._search)

    def _close_emptiest(self) -> None:
        """For a pin or a lower limit. Reviews then mend the choice."""
        solution = self._search.solution
        rows = solution.facilities
        may_close = indices_of(rows["is_open"] & ~rows["pinned"])
        emptiest = int(may_close[rows["load"][may_close].argmin()])
        residents = self._by_ticket(indices_of(solution.clients["facility"] == emptiest))
        now = self._with_turns(len(residents))
        set_open(solution, emptiest, False)
        repair.unlink(now, residents)
        repair.adopt(now, residents, False)
        repair.rehouse(now, residents)

    def _review_while_fruitful(self, changed: int) -> None:
        """Review around a facility that has changed, or with NONE everywhere, while that helps and the budget lasts."""
        now = self._search
        totals = now.solution.totals[0]
        centre = NOBODY if changed == NONE else repair.nearest_client(now, changed)
        self._lull[:] = fruitless = 0
        while fruitless < _FRUITLESS_REVIEWS + (totals["open_facilities"] // 4 if changed == NONE else 0):
            suggested = NONE
            if changed == NONE:
                centre = search.next_centre(now)
            elif now.solution.facilities["usable"][changed] and not now.solution.facilities["is_open"][changed]:
                suggested = changed
            if centre == NOBODY or now.state["review_budget"][0] <= 0:
                break
            fruitless = 0 if review(now, centre, suggested) else fruitless + 1
        now.state["review_credit"] = 0
        search.admit_all(now)
