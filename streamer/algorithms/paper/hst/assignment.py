"""The explicit assignment of clients, kept without a look at any client that stays.

A client goes to the open vertex nearest to its lowest marked ancestor. That is the ancestor itself or its ψ, since
the whole way down from a vertex is shorter than the edge above it.
"""

import math

from streamer.algorithms.paper.hst.marking import add_weight, mark_and_open, update_path
from streamer.algorithms.paper.hst.tree import TOP, Tree
from streamer.algorithms.paper.real_facilities import NONE, connect, disconnect
from streamer.core.solution import ABSENT, NOBODY, UNREACHABLE, Solution, can_start_event, end_event
from streamer.core.space import Space, distance
from streamer.jit.kernel import Ints, inline_kernel, kernel


@kernel
def run(space: Space, solution: Solution, tree: Tree, leaving: Ints, joining: Ints) -> int:
    """`Algorithm.apply`, once the joining slots have their homes."""
    event = 0
    while event < len(leaving) and can_start_event(solution):
        left = leaving[event]
        joined = joining[event]
        if left != NOBODY:
            disconnect(solution, left, ABSENT)
            _follow_client(space, solution, tree, left, -1)
        if joined != NOBODY:
            _follow_client(space, solution, tree, joined, 1)
            _place(space, solution, tree, joined)
        end_event(solution, left, joined)
        event += 1
    return event


@kernel
def load_clients(space: Space, solution: Solution, tree: Tree, slots: Ints, may_move: bool) -> None:
    """Fill a new tree with clients that have their homes, and run the offline algorithm."""
    for slot in slots:
        if tree.clients[slot].home != NONE:
            add_weight(tree.vertices, _link(tree, slot), 1, space.clients[slot].weight)
    mark_and_open(tree)
    for number in range(len(tree.vertices)):
        tree.vertices[number].facility = _serving(tree, number)
    for slot in slots[: len(slots) if may_move else 0]:
        _place(space, solution, tree, slot)


@kernel
def _follow_client(space: Space, solution: Solution, tree: Tree, slot: int, step: int) -> None:
    """Count a client in or out, and reconnect those whose facility changes with that."""
    if tree.clients[slot].home == NONE:
        return
    number = _link(tree, slot) if step > 0 else _unlink(tree, slot)
    update_path(tree, number, step, space.clients[slot].weight)
    newly_unmarked = NONE
    while number != NONE:
        vertex = tree.vertices[number]
        facility = _serving(tree, number)
        if facility != vertex.facility:
            vertex.facility = facility
            if vertex.marked:
                _reconnect_below(space, solution, tree, number, facility)
            else:
                newly_unmarked = number
        number = vertex.parent
    if newly_unmarked > TOP:
        parent = tree.vertices[tree.vertices[newly_unmarked].parent]
        _reconnect_below(space, solution, tree, newly_unmarked, parent.facility)


@inline_kernel
def _serving(tree: Tree, number: int) -> int:
    vertex = tree.vertices[number]
    if not vertex.marked:
        return NONE
    return int(vertex.cheapest if vertex.is_open else tree.vertices[vertex.psi].cheapest)


@kernel
def _reconnect_below(space: Space, solution: Solution, tree: Tree, start: int, facility: int) -> None:
    """Connect the clients at a vertex and below its unmarked children. O(depth) for each."""
    vertices = tree.vertices
    number = start
    while True:
        while vertices[number].first_child != NONE:
            number = vertices[number].first_child
        slot = vertices[number].first_client
        while slot != NOBODY:
            _connect(space, solution, tree, slot, facility)
            slot = tree.clients[slot].next
        while number != start and vertices[number].next == NONE:
            number = vertices[number].parent
        if number == start:
            return
        number = vertices[number].next


@kernel
def _place(space: Space, solution: Solution, tree: Tree, slot: int) -> None:
    """Connect one client by its lowest marked ancestor."""
    if tree.clients[slot].home == NONE:
        disconnect(solution, slot, UNREACHABLE)
        return
    number = tree.leaf_of[tree.clients[slot].home]
    while not tree.vertices[number].marked:
        number = tree.vertices[number].parent
    _connect(space, solution, tree, slot, tree.vertices[number].facility)


@kernel
def _connect(space: Space, solution: Solution, tree: Tree, slot: int, facility: int) -> None:
    """Connect a client to the tree's choice, or to its home if a matrix with gaps gives it no route there."""
    dist = distance(space, slot, facility)
    if dist == math.inf:
        facility = tree.clients[slot].home
        dist = distance(space, slot, facility)
    connect(solution, slot, facility, dist, space.clients[slot].weight)


@inline_kernel
def _link(tree: Tree, slot: int) -> int:
    """Put a client on its leaf's list, and return the leaf."""
    client = tree.clients[slot]
    leaf = tree.vertices[tree.leaf_of[client.home]]
    client.previous, client.next = NOBODY, leaf.first_client
    if leaf.first_client != NOBODY:
        tree.clients[leaf.first_client].previous = slot
    leaf.first_client = slot
    return int(tree.leaf_of[client.home])


@inline_kernel
def _unlink(tree: Tree, slot: int) -> int:
    client = tree.clients[slot]
    if client.previous == NOBODY:
        tree.vertices[tree.leaf_of[client.home]].first_client = client.next
    else:
        tree.clients[client.previous].next = client.next
    if client.next != NOBODY:
        tree.clients[client.next].previous = client.previous
    return int(tree.leaf_of[client.home])
