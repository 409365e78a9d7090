"""From the paper's facilities to real ones.

Several frozen copies, or several open vertices of a tree, can be one real facility. It is paid once, and is open just
while some copy has a client or it is pinned. A move between two copies of it is no move.
"""

import numpy as np

from streamer.algorithms.kernel import Floats, inline_kernel, kernel
from streamer.algorithms.ledger import UNREACHABLE, Ledger, assign, set_open, unassign

NONE = -1  # no facility, or no vertex


@inline_kernel
def connect(ledger: Ledger, slot: int, facility: int, distance: float, weight: float) -> None:
    """Put a client on a facility, opening that and closing the one that it leaves empty. O(1)."""
    previous = ledger.clients[slot].facility
    assign(ledger, slot, facility, distance, weight)
    set_open(ledger, facility, True)
    _close_if_idle(ledger, previous)


@kernel
def disconnect(ledger: Ledger, slot: int, why: int) -> None:
    """As `unassign`, and close the facility that the client leaves empty."""
    previous = ledger.clients[slot].facility
    unassign(ledger, slot, why)
    _close_if_idle(ledger, previous)


@inline_kernel
def _close_if_idle(ledger: Ledger, index: int) -> None:
    if index >= 0 and not _is_needed(ledger, index):
        set_open(ledger, index, False)


@inline_kernel
def _is_needed(ledger: Ledger, index: int) -> bool:
    facility = ledger.facilities[index]
    return bool(facility.load > 0 or (facility.pinned and facility.usable))


@kernel
def open_only_needed(ledger: Ledger) -> None:
    """Open the pinned facilities and close the idle ones that were taken over. O(m)."""
    for index in range(len(ledger.facilities)):
        set_open(ledger, index, _is_needed(ledger, index))


@kernel
def disconnect_all(ledger: Ledger) -> None:
    """Leave the live clients with no facility, and only the pinned facilities open."""
    for slot in range(len(ledger.clients)):
        if ledger.clients[slot].facility >= 0:
            unassign(ledger, slot, UNREACHABLE)
    open_only_needed(ledger)


def opening_costs(ledger: Ledger) -> Floats:
    """What an algorithm pays to open each facility: nothing if it is pinned, and inf if it is unusable."""
    facilities = ledger.facilities
    return np.where(facilities["usable"], np.where(facilities["pinned"], 0.0, facilities["cost"]), np.inf)
