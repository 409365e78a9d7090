"""Where clients are: from an event's words to the space's arrays, and back."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamer.algorithms.instance import Instance, embedded
from streamer.algorithms.kernel import Ints, grown
from streamer.algorithms.ledger import with_room
from streamer.algorithms.space import MEASURES
from streamer.engine.catalog import Catalog
from streamer.model import limits
from streamer.model.errors import EventError, quoted
from streamer.model.events import Distances, Point
from streamer.model.facilities import FacilitySet, SpaceKind
from streamer.model.stored import ClientColumns, runs


class Measured(NamedTuple):
    """The reachable facilities in ascending order and their distances, packed so that two compare with ==."""

    facilities: bytes
    distances: bytes


# A point as given, an origin, or measured distances.
Place = Point | int | Measured


class Places:
    """Owns the per-slot arrays of the instance's space, and grows the ledger with them."""

    def __init__(self, instance: Instance, catalog: Catalog, file: FacilitySet) -> None:
        self._instance, self._catalog, self._file = instance, catalog, file
        self._axes = len(file.facilities[0].point)
        in_matrix = set(file.matrix.origins if file.matrix else ())
        self._rows = {name: row for row, name in enumerate(instance.origins) if name in in_matrix}
        self._degrees = np.zeros((0, 2))  # on the sphere, where the space holds unit vectors
        self._measured_end = 0

    def resolve(self, given: str | Distances) -> Place:
        """The place that `at` or `distances` names."""
        if not isinstance(given, str):
            return self._measured(given)
        if self._file.space == SpaceKind.MATRIX:
            if given not in self._rows:
                raise EventError(f"at: {quoted(given)} is not in the distance matrix")
            return self._rows[given]
        if (index := self._catalog.index_of.get(given)) is None:
            raise EventError(f"at: {quoted(given)} is not a facility")
        return self._catalog.known[index].current.point or index

    def _measured(self, given: Distances) -> Measured:
        if isinstance(given, dict):
            try:
                facilities = np.array([self._catalog.index_of[name] for name in given], np.int32)
            except KeyError as error:
                raise EventError(f"distances: {quoted(error.args[0])} is not a facility") from None
            given = list(given.values())
        elif len(self._file.facilities) <= len(given) <= len(self._catalog.listed):
            facilities = self._catalog.listed[: len(given)]
        else:
            raise EventError(f"distances: {len(given)} entries for {len(self._catalog.listed)} facilities")
        distances = np.array(given, np.float64) + 0.0  # None becomes NaN, and -0 becomes 0
        order = facilities.argsort()
        order = order[distances[order] < limits.NO_ROUTE]
        return Measured(facilities[order].tobytes(), distances[order].tobytes())

    def stored_at(self, slot: int) -> tuple[Place, float]:
        """The place and weight of a slot that `write` has filled."""
        space = self._instance.space
        weight, start, origin, length = space.clients[slot].item()
        if self._axes:
            return tuple(self._given_points()[slot].tolist()), weight
        if origin != MEASURES:
            return origin, weight
        run = slice(start, start + length)
        return Measured(space.measured_facility[run].tobytes(), space.measured_distance[run].tobytes()), weight

    def columns(self, slots: Ints, ids: list[str], places: Sequence[Any], weights: Sequence[float]) -> ClientColumns:
        """New clients in the form that `write` takes."""
        origins, lengths = np.full(len(slots), MEASURES, np.int32), np.zeros(len(slots), np.int32)
        points = np.fromiter(chain.from_iterable(places if self._axes else ()), np.float64, len(slots) * self._axes)
        measured = []
        for row, place in enumerate(() if self._axes else places):
            if isinstance(place, Measured):
                measured.append(place)
                lengths[row] = len(place.facilities) // 4
            else:
                origins[row] = place
        return ClientColumns(
            slots,
            ids,
            np.fromiter(weights, np.float64, len(slots)),
            points.reshape(len(slots), self._axes),
            origins,
            lengths,
            np.frombuffer(b"".join(place.facilities for place in measured), np.int32),
            np.frombuffer(b"".join(place.distances for place in measured), np.float64),
        )

    def write(self, clients: ClientColumns) -> None:
        """Fill slots that the ledger has as absent."""
        slots, count = clients.slots, len(clients.measured_facility)
        self._make_room(int(slots.max(initial=-1)) + 1)
        if self._measured_end + count > len(self._instance.space.measured_facility):
            self._compact(count)
        space, start = self._instance.space, self._measured_end
        space.clients["weight"][slots], space.clients["origin"][slots] = clients.weights, clients.origins
        if self._axes:
            self._given_points()[slots] = clients.points
            if self._file.space == SpaceKind.SPHERE:
                space.points[slots] = embedded(self._file.space, np.ascontiguousarray(clients.points))
            return
        space.clients["length"][slots] = clients.lengths
        space.clients["start"][slots] = start + np.cumsum(clients.lengths) - clients.lengths
        space.measured_facility[start : start + count] = clients.measured_facility
        space.measured_distance[start : start + count] = clients.measured_distance
        self._measured_end += count

    def read(self, slots: Ints, ids: list[str]) -> ClientColumns:
        """A copy of filled slots."""
        space = self._instance.space
        rows = space.clients[slots]
        measured = runs(rows["start"], rows["length"])
        places = self._given_points()[slots], rows["origin"], rows["length"]
        return ClientColumns(
            slots, ids, rows["weight"], *places, space.measured_facility[measured], space.measured_distance[measured]
        )

    def _given_points(self) -> Any:
        return self._degrees if self._file.space == SpaceKind.SPHERE else self._instance.space.points

    def _make_room(self, slots: int) -> None:
        instance, space = self._instance, self._instance.space
        if slots <= len(space.clients):
            return
        slots = max(slots, len(space.clients) * 5 // 4 + 16)
        instance.space = space._replace(clients=grown(space.clients, slots), points=grown(space.points, slots))
        instance.ledger = with_room(instance.ledger, slots, len(instance.facilities))
        if self._file.space == SpaceKind.SPHERE:
            self._degrees = grown(self._degrees, slots)

    def _compact(self, wanted: int) -> None:
        """Keep only live clients' distances, in new arrays, as frozen copies share the old ones."""
        space, live = self._instance.space, self._instance.live_slots()
        lengths = space.clients["length"][live]
        kept = runs(space.clients["start"][live], lengths)
        size = (len(kept) + wanted) * 3 // 2 + len(space.clients)
        space.clients["start"][live], self._measured_end = np.cumsum(lengths) - lengths, len(kept)
        self._instance.space = space._replace(
            measured_facility=grown(space.measured_facility[kept], size),
            measured_distance=grown(space.measured_distance[kept], size),
        )
