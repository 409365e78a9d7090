"""A short way for one join or leave, for callers that have no batch. A batch of one costs over a hundred numpy calls.

It takes only what is sure to be applied. Whatever may be ignored, rejected or noticed is left to the batch's way.
"""

import time

import numpy as np

from streamer.algorithms.solution import NOBODY
from streamer.engine.engine import Applied, Engine
from streamer.model.changes import CLOSE, OPEN, RECONNECT, Changes
from streamer.model.events import Event, Join, Leave
from streamer.model.outcome import BatchStats


def apply_single(engine: Engine, event: Event) -> Applied | None:
    """As `engine.apply([event])`, or None with nothing changed."""
    if engine.publisher or not isinstance(event, Join | Leave):
        return None
    if (step := engine.client_registry.register_single(event)) is None:
        return None
    left, joined = slots = step.tolist()
    began = time.perf_counter()
    engine.algorithm.apply(step[:1], step[1:], 0)
    seconds = time.perf_counter() - began

    rows = engine.take_changes()
    kinds = rows["kind"].tolist()
    if len(kinds) == 1 and kinds[0] > CLOSE and rows["slot"][0] in slots:
        clients = np.array([event.client], object)
    else:
        clients = engine.clients_of(rows)
    if engine.history:
        engine.history.note_single([slot for slot in slots + rows["slot"].tolist() if slot != NOBODY])
    if left != NOBODY:
        engine.client_registry.release(step[:1])

    changes = Changes(engine.seq + 1, rows, clients, engine.facility_registry.ids)
    engine.seq += len(kinds)
    reconnections, opened, closed = map(kinds.count, (RECONNECT, OPEN, CLOSE))
    stats = BatchStats(
        events={("leave" if joined == NOBODY else "join" if left == NOBODY else "move", "applied"): 1},
        reconnections=reconnections,
        opened=opened,
        closed=closed,
        reconnections_by_event=np.array([reconnections]),
        facility_changes_by_event=np.array([opened + closed]),
        algorithm_seconds=seconds,
    )
    return Applied(changes, [], stats, step[1:] if left == NOBODY else step[:1] if joined == NOBODY else step)
