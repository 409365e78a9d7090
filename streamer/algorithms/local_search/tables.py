"""The running sums that price every open, close and swap without a look at the clients.

A client of weight w on facility r, at distance d1, adds for each facility i within its reach, at distance d:

    to gain[i]       max(0, w·(d1 − d) − φ)
    to loss[r]       w·(reach − d1) + φ, once
    to extra[r, i]   w·(reach − d), less what it added to gain[i]

Opening i then saves gain[i] − charge[i], closing r saves credit[r] − loss[r], and a swap their sum plus
extra[r, i]. The charge and the credit are the facility's cost times the profile's a and b. A client's reach is its
distance to the nearest other open facility, but at most d1 + credit[r] / w.

With a limit on open facilities, a swap may have to close a facility that is worth keeping. The most that a reach can
be is then d1 + (credit[r] + cost_ceiling) / w, where the ceiling is more than any opening could gain.

The three tables and their names are Resende and Werneck's. docs/local-search.md cites them, and says why the limit on
reach changes no decision.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.algorithms.local_search.distance_cache import DistanceCache
from streamer.algorithms.local_search.swap_table import BLOCK, NONE, SwapTable, blocks_of, empty_swap_table
from streamer.core.solution import NOBODY, Solution
from streamer.core.space import Nearby, Space, empty_nearby
from streamer.jit.kernel import Flags, Floats, Ints, Records, grown, inline_kernel, records
from streamer.jit.tuples import by_reference


@by_reference
class Tables(NamedTuple):
    """The running sums, and the candidates that they point to."""

    clients: Records  # by slot: reach, and the links of its facility's list
    # By facility, and meaningful while it is open. The extra one at the end lists the unreachable clients.
    facilities: Records
    # These three are padded to whole blocks.
    charge: Floats  # what opening costs the search; inf for a facility that is open or unusable
    gain: Floats
    # An upper bound on what any closing adds to the saving of opening this. It is at least `state.swap_floor`.
    best_swap_out: Floats
    swaps: SwapTable
    open_candidates: Ints  # the closed facilities whose opening may have become worthwhile
    close_candidates: Ints  # the open facilities that lost a client since they were last priced
    # These two are for clients that wait under a limit on open facilities.
    turns: NDArray[np.int64]  # by slot, and empty with no limit: the `state.turn` at which a client was cut off
    wanted: Records  # by facility: how many `clients` of those reach it, and the scratch of `limit.best_admission`
    state: Records  # one row


@by_reference
class Scratch(NamedTuple):
    """Buffers that kernels reuse, since they cannot allocate."""

    found: Nearby
    affected: Ints  # slots. Those from `state.placed` up to `state.withdrawn` wait to be placed again.
    nodes: Ints  # the stack of a tree search
    gaps: Floats


@by_reference
class OpenIndex(NamedTuple):
    """The open facilities, counted by node of the k-d tree."""

    is_open: Flags
    leaf: Ints  # each facility's node in the k-d tree
    open_below: Ints  # by node


@by_reference
class Search(NamedTuple):
    """Everything that the search's kernels read and write."""

    space: Space
    solution: Solution
    tables: Tables
    opened: OpenIndex
    cache: DistanceCache
    scratch: Scratch


@by_reference
class LimitedSearch(Search):
    """A search with a limit on open facilities. The kernels that serve the limit are compiled for this class alone."""


def empty_tables(slots: int, facilities: int) -> Tables:
    f8, i4, i8, flag = np.float64, np.int32, np.int64, np.bool_
    state = records(
        1,
        **dict.fromkeys(("open_charge", "close_credit", "move_penalty"), f8),
        **dict.fromkeys(("lowest_phi", "highest_phi", "peak_cost"), f8),
        **dict.fromkeys(("open_candidates", "close_candidates", "refresh_budget"), i8),
        # These serve a limit on open facilities. The floor is 0 while one more may open. At the limit, it bounds what
        # any closing saves, which is all that closing adds to the opening of a facility far away.
        **dict.fromkeys(("cost_ceiling", "swap_floor"), f8),
        **dict.fromkeys(("turn", "waiting"), i8),
        wants_more=flag,  # whether `wanted` may hold a facility that `limit.best_admission` has not seen there
        # The rest is the work that `search.run` has left to do, so that it can stop when it needs room.
        placed=i8,
        withdrawn=i8,
        opened_for=i8,  # a client that a facility has just opened for
        next_unreachable=i8,  # the next client to try to connect again
        changed_facility=i8,
        **dict.fromkeys(("rebuild_due", "reconnect_due", "search_due", "mid_event", "needs_room"), flag),
    )
    state["opened_for"] = state["next_unreachable"] = NOBODY
    state["changed_facility"] = NONE
    tables = Tables(
        clients=records(slots, reach=f8, next=i4, previous=i4),
        facilities=records(
            1, phi=f8, credit=f8, loss=f8, row=i4, first=i4, is_close_candidate=flag, is_open_candidate=flag
        ),
        charge=np.zeros(0),
        gain=np.zeros(0),
        best_swap_out=np.zeros(0),
        swaps=empty_swap_table(),
        open_candidates=np.zeros(0, i4),
        close_candidates=np.zeros(0, i4),
        turns=np.zeros(0, i8),
        wanted=records(0, clients=i4, replaces=i4, listed=i4),
        state=state,
    )
    return with_facilities(tables, facilities)


def with_facilities(tables: Tables, facilities: int) -> Tables:
    """The tables with closed facilities added to make so many, which cannot open until they are priced."""
    known = len(tables.facilities) - 1
    padded = blocks_of(facilities) * BLOCK
    rows = grown(tables.facilities, facilities + 1)
    rows[-1] = rows[known]  # The list of the unreachable stays last.
    rows["first"][known:-1] = NOBODY
    return tables._replace(
        facilities=rows,
        charge=np.append(tables.charge, np.full(padded - len(tables.charge), np.inf)),
        gain=grown(tables.gain, padded),
        best_swap_out=grown(tables.best_swap_out, padded),
        open_candidates=grown(tables.open_candidates, facilities),
        close_candidates=grown(tables.close_candidates, facilities),
        wanted=grown(tables.wanted, facilities),
    )


def empty_scratch(slots: int, facilities: int) -> Scratch:
    return Scratch(empty_nearby(facilities), np.zeros(slots, np.int32), np.zeros(64, np.int32), np.zeros(64))


@inline_kernel
def farthest_reach(tables: Tables, facility: int, dist: float, weight: float) -> float:
    """The most that the reach of a client can be, at this distance from its facility."""
    return float(dist + (tables.facilities[facility].credit + tables.state[0].cost_ceiling) / weight)


@inline_kernel
def add_open_candidate(tables: Tables, facility: int) -> None:
    if not tables.facilities[facility].is_open_candidate:
        tables.facilities[facility].is_open_candidate = True
        tables.open_candidates[tables.state[0].open_candidates] = facility
        tables.state[0].open_candidates += 1


@inline_kernel
def add_close_candidate(tables: Tables, facility: int) -> None:
    if not tables.facilities[facility].is_close_candidate:
        tables.facilities[facility].is_close_candidate = True
        tables.close_candidates[tables.state[0].close_candidates] = facility
        tables.state[0].close_candidates += 1


@inline_kernel
def link(tables: Tables, slot: int, facility: int) -> None:
    """Put a client on a facility's list. UNREACHABLE indexes the last record, which is kept for that."""
    client = tables.clients[slot]
    head = tables.facilities[facility]
    client.previous, client.next = NOBODY, head.first
    if head.first != NOBODY:
        tables.clients[head.first].previous = slot
    head.first = slot


@inline_kernel
def unlink(tables: Tables, slot: int, facility: int) -> None:
    client = tables.clients[slot]
    if client.previous == NOBODY:
        tables.facilities[facility].first = client.next
    else:
        tables.clients[client.previous].next = client.next
    if client.next != NOBODY:
        tables.clients[client.next].previous = client.previous
