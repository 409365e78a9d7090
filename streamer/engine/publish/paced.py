"""The publisher of a region that has a time option or a drain, or whose clients ask to keep their places.

Its kernels are beside it: `following` takes the algorithm's changes as targets, `releasing` lets moves out within the
cap, `lobby` keeps the turns of those who wait for a start, `draining` serves those who have nowhere else to go, and
`keeping` has the clients that stay where they are.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.base import Algorithm, Saved
from streamer.core.change_log import NO_ENTRIES, Entries, resized, take_entries
from streamer.core.ids import IdIndex
from streamer.core.instance import Instance, remeasure
from streamer.core.queue import empty_queue, has_turns, renewed
from streamer.core.rules import set_capacities, weights_carried
from streamer.core.solution import ABSENT, COLLAPSE, NOBODY, UNREACHABLE, Solution
from streamer.engine.admit.requests import Steps
from streamer.engine.admit.timing import Clock
from streamer.engine.publish.draining import queue_for_drains
from streamer.engine.publish.following import follow
from streamer.engine.publish.keeping import plan_room
from streamer.engine.publish.lobby import fill_lobby
from streamer.engine.publish.move_queue import enqueue_all
from streamer.engine.publish.placing import recount
from streamer.engine.publish.publisher import FIXES_ALL, Publisher
from streamer.engine.publish.releasing import release
from streamer.engine.publish.starts import Starts
from streamer.engine.publish.tables import BLOCKED, FIXED, NO_TURN, NONE, Tables, empty_tables, with_room
from streamer.formats.state.entries import require
from streamer.jit.kernel import Flags, Floats, Ints, Records, grown
from streamer.model import limits
from streamer.model.changes import CAUSE_NAMES, CLOSE, NO_EVENT, OPEN, RECONNECT
from streamer.model.outcome import Gauges
from streamer.model.problem import Problem

# A waiting move, or a change or step of the algorithm, leads to at most three changes of a client (a lodging, a detour
# and its arrival). Each of those, and the change of target, may open one facility and close another.
_CHANGES_EACH = 12

TARGET_OPEN = "time.target_open"
_TURNS = "time.turn"
_CAUSES = "time.cause"
_KEEPS_PLACES = "time.keeps_places"
_MOVE_COLUMNS = ("slot", "target", "urgency", "value", "since", "ticket", "detoured")
_COUNTERS = ("now", "tokens", "tokens_at", "retries")


class PacedPublisher(Publisher):
    """The published assignment, and the moves that wait to bring it to the algorithm's."""

    def __init__(
        self, algorithm: Algorithm, index: IdIndex, now: float, problem: Problem, clock: Clock, starts: Starts
    ) -> None:
        """Takes the algorithm's present solution as published."""
        super().__init__(algorithm, index, now)
        self._clock = clock if problem.time_rules.are_on else Clock()
        solution = self._instance.solution
        self._starts = starts
        self._tables = empty_tables(self._instance.space, solution.facilities, starts.rows)
        self._state = state = self._tables.state[0]
        state["times_starts"] = starts.is_on
        state["says_ready"] = state["has_lobby"] = starts.says_ready
        state["is_timed"] = problem.time_rules.are_on
        state["capacitated"] = problem.facilities.capacitated
        state["fixes_all"] = problem.time_rules.move_rate == 0
        state["is_limited"] = problem.max_open is not None
        state["max_open"] = min(problem.max_open or 0, limits.FACILITIES)
        state["has_lobby"] |= state["is_limited"]
        state["explains"] = problem.explain
        self._is_asked_to_keep = False
        if state["fixes_all"]:
            self._begin_keeping()
        tables = self._current()
        state["now"] = now
        state["rate"] = problem.time_rules.move_rate or 0.0
        state["burst"] = state["tokens"] = problem.time_rules.burst
        tables.clients["facility"] = tables.clients["target"] = solution.clients["facility"]
        tables.facilities["is_open"] = tables.facilities["target_open"] = solution.facilities["is_open"]

    def restore(self, arrays: Saved, *, has_published: bool) -> None:
        """Take up the waiting moves, and make their targets the algorithm's solution."""
        if _KEEPS_PLACES in arrays:
            self._is_asked_to_keep = True
            self._begin_keeping()
            self._state["arrival"] = arrival = arrays[_KEEPS_PLACES].max(initial=NOBODY)
            require(arrival == NOBODY or arrival in self._instance.live_slots(), "an absent client has just arrived")
        if TARGET_OPEN in arrays:
            self._load_bucket(arrays.get("time.bucket", np.zeros(0)))
            self._load_moves(arrays)
            facilities = self._tables.facilities
            facilities["target_open"] = is_open = grown(arrays[TARGET_OPEN], len(facilities))[: len(facilities)]
            # A target that the algorithm does not have open is a draining facility, and no choice of the algorithm's.
            targets = self._tables.clients["target"]
            self._set_solution(
                np.where((targets >= 0) & ~is_open[np.maximum(targets, 0)], UNREACHABLE, targets), is_open
            )
        for name, by_slot in ((_TURNS, self._tables.turns["turn"]), (_CAUSES, self._tables.causes)):
            by_slot[:] = grown(arrays.get(name, by_slot), len(by_slot))[: len(by_slot)]
        require(np.isin(self._tables.causes, range(len(CAUSE_NAMES))).all(), "a move has an unknown cause")
        self.read_clock()
        if self._clock.is_live and has_published:
            self.empty_bucket()  # The last owner may have spent a burst just now, by a clock of its own.

    def save(self) -> dict[str, NDArray[Any]]:
        """The state's own assignment is the published one, and these add the rest."""
        tables = self._current()
        moves = tables.moves[: self._state["moves_used"]]
        return {
            TARGET_OPEN: tables.facilities["target_open"],
            "time.bucket": np.array([self._state[name] for name in _COUNTERS], np.float64),
            **{f"time.move_{name}": moves[name] for name in _MOVE_COLUMNS},
            **({_TURNS: tables.turns["turn"]} if self._state["has_lobby"] else {}),
            **({_CAUSES: tables.causes} if self._state["explains"] else {}),
            **({_KEEPS_PLACES: tables.state["arrival"]} if self._is_asked_to_keep else {}),
            **({FIXES_ALL: np.zeros(0)} if self._state["fixes_all"] else {}),
        }

    # Clients that keep their places.

    @property
    def keeps_places(self) -> bool:
        return self._is_asked_to_keep

    def keep_places(self) -> None:
        self._is_asked_to_keep = True
        self._begin_keeping()
        self._take_stock()

    def make_room(self, left: int, joined: int) -> bool:
        """O(clients) if others must go: first those who are to move anyway, and then the latest to have come."""
        tables = self._current()
        if plan_room(tables, left, joined, np.zeros(0, np.int32)):
            return True
        is_beside = tables.clients["facility"] == tables.clients["facility"][left]
        others = np.flatnonzero(is_beside & ~tables.space.wishes["is_fixed"] & ~self._state["fixes_all"])
        others = others[np.lexsort((-tables.tickets[others], tables.clients["move"][others] == NONE))]
        self._tables = tables._replace(displaced=grown(tables.displaced, len(others)))
        return plan_room(self._tables, left, joined, others.astype(np.int32))

    def _begin_keeping(self) -> None:
        self._state["keeps_places"] = True
        self._state["has_lobby"] |= self._state["capacitated"]
        if self._state["has_lobby"]:
            self._tables = self._tables._replace(turns=grown(self._tables.turns, len(self._tables.clients)))

    # Following the algorithm.

    def follow(self, solved: Entries, steps: Steps) -> Entries:
        return self._follow(self._in_order(solved).changes, steps)

    def _follow(self, changes: Records, steps: Steps) -> Entries:
        tables = self._ready_for(len(changes) + len(steps.positions))
        if len(tables.drains) and self._state["capacitated"] and not has_turns(tables.queue, len(steps.positions)):
            targets = tables.clients["target"]
            unplaced = (targets == UNREACHABLE) | np.isin(targets, tables.drains)
            queue = renewed(tables.queue, tables.space, tables.tickets[unplaced], len(steps.positions))
            self._tables = tables = tables._replace(queue=queue)
        if self._state["has_lobby"] and not has_turns(tables.lobby, newcomers := len(changes) + len(steps.positions)):
            turns = tables.turns["turn"]
            lobby = renewed(tables.lobby, tables.space, turns[turns != NO_TURN], newcomers)
            self._tables = tables = tables._replace(lobby=lobby)
        times = np.full(len(steps.positions), self.now) if steps.times is None else steps.times
        follow(tables, changes, steps.positions, steps.leaving, steps.joining, times)
        return self._in_order(take_entries(tables.log))

    def follow_facilities(self, solved: Entries, position: int) -> Entries:
        """Looks again at all that differs from the solution. O(clients)."""
        tables = self._take_stock()
        is_open = self._instance.solution.facilities["is_open"]
        wanted = self._instance.solution.clients["facility"]
        rows = tables.facilities
        facilities = np.flatnonzero(
            (rows["is_open"] != is_open) | (rows["target_open"] != is_open) | (is_open & self._starts.is_on)
        )
        clients = tables.clients
        differs = (clients["facility"] != wanted) | (clients["target"] != wanted) | (clients["move"] != NONE)
        if len(tables.drains) and not self._state["capacitated"]:  # They may now reach a draining facility.
            differs |= wanted == UNREACHABLE
        slots = np.flatnonzero(differs).astype(np.int32)
        slots = slots[self._index.ids_of(slots).argsort()]
        changes = _as_changes(facilities, is_open[facilities], slots, wanted[slots])
        if self._state["explains"]:
            moves = solved.changes[solved.changes["kind"] == RECONNECT]
            causes = np.zeros(len(clients), np.int8)
            causes[moves["slot"]] = moves["cause"]
            changes["cause"][len(facilities) :] = causes[slots]
        return self._follow_at_once(changes, position)

    def follow_starts(self, facilities: Ints, position: int) -> Entries:
        """Looks again at every move that is blocked although its target is ready. O(waiting moves)."""
        tables = self._current()
        moves = tables.moves[: self._state["moves_used"]]
        moves = moves[(moves["slot"] != NOBODY) & (moves["urgency"] == BLOCKED)]
        moves = np.sort(moves[tables.starts["is_ready"][moves["target"]]], order="ticket")
        is_open = tables.facilities["target_open"][facilities]
        return self._follow_at_once(_as_changes(facilities, is_open, moves["slot"], moves["target"]), position)

    def _follow_at_once(self, changes: Records, position: int) -> Entries:
        nobody = np.full(1, NOBODY, np.int32)
        no_time = np.full(1, -np.inf)  # The facilities have changed already, so no move may go before the new targets.
        return self._follow(changes, Steps(np.full(1, position, np.int32), nobody, nobody, no_time))

    def resume(self) -> Entries:
        if not self._starts.is_as_stored:
            return self.follow_facilities(NO_ENTRIES, NO_EVENT)
        self._take_stock()
        return self.pass_time(self.now)

    def hand_back(self, index: int) -> bool:
        solution = self._instance.solution
        tables = self._current()
        if self._state["is_limited"] and not tables.facilities["is_open"][index]:
            return False  # It never had a permit, so those who were to go there are still in the queue.
        held = tables.clients["target"] == index
        if held.any():
            is_open = solution.facilities["is_open"] | (np.arange(len(solution.facilities)) == index)
            self._set_solution(np.where(held, index, solution.clients["facility"]), is_open)
        return bool(held.any())

    def withdraw_target(self) -> bool:
        """The algorithm chooses whom to cut off by where it has them, which may not be where they are."""
        tables = self._current()
        clients = tables.clients
        if not ((self._state["capacitated"] or self._state["is_limited"]) and self._state["waiting"]):
            return False
        is_unplaced = self._instance.solution.clients["facility"] == UNREACHABLE
        losing = clients[is_unplaced & (clients["facility"] >= 0)]
        awaited = clients["target"][is_unplaced & (clients["facility"] == UNREACHABLE) & (clients["target"] >= 0)]
        loses_turn = self._state["has_lobby"] and not np.isin(awaited, tables.drains).all()
        if not (loses_turn or ((losing["move"] != NONE) | tables.terms["usable"][losing["facility"]]).any()):
            return False
        if loses_turn and len(tables.tickets):  # The algorithm's queue takes the lobby's order.
            unserved = np.flatnonzero(clients["facility"] == UNREACHABLE)
            tables.tickets[unserved[tables.turns["turn"][unserved].argsort()]] = np.sort(tables.tickets[unserved])
        clients["target"] = clients["facility"]
        # Those whom an earlier drain has not moved yet keep their turn, which they would lose by being cut off again.
        is_held = np.isin(clients["facility"], tables.drains[~tables.terms["usable"][tables.drains]])
        self._set_solution(np.where(is_held, UNREACHABLE, clients["facility"]), tables.facilities["is_open"])
        return True

    # Time.

    @property
    def now(self) -> float:
        return float(self._state["now"])

    def pass_time(self, until: float) -> Entries:
        tables = self._ready_for(0)
        release(tables, max(float(until), self.now), True)
        self._state["now"] = max(self.now, until)
        return self._in_order(take_entries(tables.log))

    @property
    def wants_permit(self) -> bool:
        return bool(self._state["wants_permit"])

    def steps_to_permit(self, leaving: Ints) -> int:
        """Only a stale facility that is not held can close, and none does before its fixed clients have left."""
        tables = self._current()
        rows = tables.facilities
        may_close = rows["has_permit"] & ~rows["target_open"] & ~tables.starts["is_held"]
        if self._state["permits"] <= self._state["max_open"] or not rows["fixed_clients"][may_close].all():
            return 1
        facilities = tables.clients["facility"][leaving]
        leaves_one = (leaving != NOBODY) & (facilities >= 0) & may_close[np.maximum(facilities, 0)]
        return int(leaves_one.argmax()) + 1 if leaves_one.any() else len(leaving)

    def pass_to_opening(self, until: float) -> tuple[Entries, bool]:
        tables, state = self._ready_for(0), self._state
        state["stops_at_opening"], state["has_opened"] = True, False
        release(tables, max(float(until), self.now), True)
        state["stops_at_opening"] = False
        return self._in_order(take_entries(tables.log)), bool(state["has_opened"])

    def start_clock(self, now: float) -> None:
        self._state["now"] = self._state["tokens_at"] = max(self.now, now)

    def read_clock(self) -> None:
        if self._clock.is_live:
            self._state["now"] = max(self.now, self._clock.read())

    def empty_bucket(self) -> None:
        if self._state["rate"]:
            self._state["tokens"] = 0.0
            self._state["tokens_at"] = self.now

    def note_commit(self) -> None:
        state = self._state
        self.read_clock()
        if state["rate"] and state["spent"]:
            refilled = state["tokens"] + state["rate"] * (self.now - state["tokens_at"])
            state["tokens"] = min(refilled, state["burst"] - state["spent"])
            state["tokens_at"] = self.now
        state["spent"] = 0

    # What has been published.

    def instance(self) -> Instance:
        tables = self._current()
        differs = (
            self._state["waiting"]
            or len(tables.drains)
            or tables.starts["is_held"].any()
            or self._state["wants_permit"]
        )
        return _PublishedInstance(self._instance, tables) if differs else self._instance

    def facility_by_slot(self) -> Ints:
        return self._current().clients["facility"]

    def is_open(self) -> Flags:
        return self._current().facilities["is_open"]

    def client_counts(self) -> Ints:
        return self._current().facilities["clients"]

    def limited_loads(self) -> Floats:
        return weights_carried(self._current().loads)

    def gauges(self) -> Gauges:
        tables = self._current()
        state = self._state
        if state["connection"] < COLLAPSE * state["connection_peak"]:
            recount(tables)
        of_target = super().gauges()
        unreachable = of_target.unreachable_clients
        if unreachable and len(tables.drains):  # To the algorithm, a draining facility is out of everybody's reach.
            waits = self._instance.solution.clients["waiting"] | tables.is_queued | (tables.clients["facility"] >= 0)
            unreachable = int(np.count_nonzero((tables.clients["target"] == UNREACHABLE) & ~waits))
        moves = tables.moves[: state["moves_used"]]
        state["opening"] = tables.terms["cost"][tables.facilities["is_open"]].sum()  # free of rounding errors
        is_waiting = (moves["slot"] != NOBODY) & (moves["urgency"] != FIXED)
        if state["is_limited"]:  # A client waits for room, not for a move, if only a closed draining facility has any.
            is_waiting &= ~(tables.terms["draining"] & ~tables.facilities["is_open"])[moves["target"]]
        awaiting = np.count_nonzero(is_waiting & (moves["urgency"] == BLOCKED) & (moves["source"] < 0))
        awaiting *= bool(self._starts.is_starting().any())
        return of_target._replace(
            open_facilities=int(state["open_facilities"]),
            opening_cost=float(state["opening"]),
            connection_cost=float(state["connection"]),
            unreachable_clients=unreachable,
            waiting_clients=int(state["unserved"] - unreachable - awaiting),
            waiting_moves=int(np.count_nonzero(is_waiting)),
            oldest_move_seconds=self.now - float(moves["since"].min(initial=self.now, where=is_waiting)),
            draining_facilities=len(tables.drains),
            draining_clients=int(tables.facilities["clients"][tables.drains].sum()),
            starting_facilities=int(np.count_nonzero(self._starts.is_starting())),
            clients_awaiting_start=int(awaiting),
        )

    def _current(self) -> Tables:
        """The tables, with the instance's present arrays and a row for every slot and facility."""
        space, solution = self._instance.space, self._instance.solution
        tables = self._tables
        tickets = self._algorithm.tickets()
        if tables.space is not space or tables.terms is not solution.facilities or tables.tickets is not tickets:
            tables = tables._replace(space=space, terms=solution.facilities, tickets=tickets)
        if tables.starts is not self._starts.rows:
            tables = tables._replace(starts=self._starts.rows)
        self._tables = with_room(tables, len(solution.clients), len(solution.facilities))
        return self._tables

    def _ready_for(self, changes: int) -> Tables:
        """The tables, with a log that has room for whatever may follow from so many changes and steps."""
        tables = self._current()
        most = _CHANGES_EACH * (
            changes + sum(int(self._state[name]) for name in ("waiting", "queued", "in_lobby", "displaced"))
        )
        if len(tables.log.changes) < most:
            self._tables = tables._replace(log=resized(tables.log, 2 * most, 2 * most))
        return self._tables

    def _take_stock(self) -> Tables:
        """Work out all that depends on the facilities' places, costs, capacities and drains. O(clients)."""
        tables = self._current()
        drains = np.flatnonzero(tables.terms["draining"]).astype(np.int32)
        for loads in (tables.loads, tables.target_loads):
            set_capacities(loads, slice(None), tables.terms["capacity"])
        recount(tables)
        tables.facilities["has_permit"] = tables.facilities["is_open"]
        self._state["permits"] = self._state["open_facilities"]
        is_needed = tables.facilities["target_open"] | (tables.facilities["target_clients"] > 0)
        self._state["wants_permit"] = self._state["is_limited"] and (is_needed & ~tables.facilities["is_open"]).any()
        may_queue = len(drains) and self._state["capacitated"]
        unplaced = np.flatnonzero(self._instance.solution.clients["facility"] == UNREACHABLE if may_queue else [])
        queue = empty_queue(tables.tickets[unplaced], 0, len(tables.facilities))
        self._tables = tables = tables._replace(drains=drains, queue=queue)
        tables.is_queued[:] = self._state["queued"] = 0
        queue_for_drains(tables, unplaced[tables.clients["target"][unplaced] == UNREACHABLE].astype(np.int32))
        return self._with_new_lobby() if self._state["has_lobby"] else tables

    def _with_new_lobby(self) -> Tables:
        """Those who have no turn yet, as the option is new, get theirs in the order of the algorithm's queue."""
        tables = self._tables
        is_unserved = tables.clients["facility"] == UNREACHABLE
        turns = tables.turns["turn"]
        turns[~is_unserved] = NO_TURN
        slots = np.flatnonzero(is_unserved).astype(np.int32)
        slots = slots[self._index.ids_of(slots).argsort()]
        tickets = tables.tickets[slots] if len(tables.tickets) else np.zeros(len(slots))
        slots = slots[np.lexsort((tickets, turns[slots], turns[slots] == NO_TURN))]
        if (turns[slots] <= NO_TURN).any() or not np.diff(turns[slots]).all():
            turns[slots] = np.arange(1, len(slots) + 1)
        self._state["last_turn"] = turns.max(initial=NO_TURN)
        tables.turns["is_in_lobby"] = self._state["in_lobby"] = 0
        empty = empty_queue(turns[:0], 0, len(tables.facilities))
        self._tables = tables._replace(lobby=renewed(empty, tables.space, turns[slots], 0))
        fill_lobby(self._tables, slots)
        return self._tables

    def _set_solution(self, facilities: Ints, is_open: Flags) -> None:
        solution = self._instance.solution
        solution.clients["facility"] = solution.clients["published"] = facilities
        solution.clients["distance"] = solution.clients["cost"] = 0.0
        solution.facilities["is_open"] = solution.facilities["published"] = is_open
        remeasure(self._instance.space, solution)

    def _load_bucket(self, bucket: Floats) -> None:
        state = self._state
        require(len(bucket) == len(_COUNTERS) and (bucket > -np.inf).all(), "the cap's bucket is missing")
        for name, value in zip(_COUNTERS, bucket, strict=True):
            state[name] = value
        state["tokens"] = min(state["tokens"], state["burst"]) if state["rate"] else state["burst"]

    def _load_moves(self, arrays: Saved) -> None:
        tables = self._tables
        columns = {name: arrays.get(f"time.move_{name}", np.zeros(0)) for name in _MOVE_COLUMNS}
        require(len({len(column) for column in columns.values()}) == 1, "the waiting moves' columns differ in length")
        moves = np.zeros(len(columns["slot"]), tables.moves.dtype)
        for name, column in columns.items():
            moves[name] = column
        moves = moves[moves["slot"] != NOBODY]
        slots, targets = moves["slot"], moves["target"]
        require(((slots >= 0) & (slots < len(tables.clients))).all(), "an absent client waits to move")
        published = tables.clients["facility"][slots]
        require((published != ABSENT).all() and len(np.unique(slots)) == len(slots), "an absent client waits to move")
        leads_somewhere = (targets >= UNREACHABLE) & (targets < len(tables.facilities)) & (targets != published)
        require(leads_somewhere.all(), "a waiting move leads nowhere")
        tables.clients["target"][slots] = targets
        enqueue_all(tables, moves[moves["ticket"].argsort()])
        if not self._state["rate"]:  # With the cap gone, the parked moves can go too.
            self._state["retries"] = len(moves)


def _as_changes(facilities: NDArray[Any], is_open: Flags, slots: Ints, targets: Ints) -> Records:
    """Targets in the form of one step of the algorithm's."""
    changes = np.zeros(len(facilities) + len(slots), NO_ENTRIES.changes.dtype)
    changes["kind"] = np.concatenate([np.where(is_open, OPEN, CLOSE), np.full(len(slots), RECONNECT)])
    changes["facility"] = np.concatenate([facilities, targets])
    changes["slot"][len(facilities) :] = slots
    return changes


class _PublishedInstance(Instance):
    """A view whose solution is worked out only if it is read, as that takes O(clients)."""

    def __init__(self, target: Instance, tables: Tables) -> None:
        self.kind = target.kind
        self.facilities = target.facilities
        self.origins = target.origins
        self.space = target.space
        self.revision = target.revision
        self._target = target.solution
        self._pinned_by_starts = [
            index for index in np.flatnonzero(tables.starts["is_pinned"]) if not target.facilities[index].pinned
        ]
        self._tables = tables

    @cached_property
    def solution(self) -> Solution:  # type: ignore[override]
        clients = np.zeros_like(self._target.clients)
        clients["facility"] = self._tables.clients["facility"]
        facilities = self._target.facilities.copy()
        facilities["is_open"] = self._tables.facilities["is_open"]
        facilities["usable"] |= facilities["draining"]
        facilities["pinned"][self._pinned_by_starts] = False
        solution = self._target._replace(clients=clients, facilities=facilities, totals=self._target.totals.copy())
        remeasure(self.space, solution)
        return solution
