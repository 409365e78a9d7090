"""The places that joins name: a facility, a site or a matrix's row with `at`, or their own `distances`."""

from collections.abc import Sequence

import numpy as np

from streamer.core.client_table import Measured, Numbering
from streamer.engine.admit.facilities import FacilityRegistry
from streamer.model import limits
from streamer.model.clients import SITES
from streamer.model.errors import EventError, quoted
from streamer.model.events import Distances, Point
from streamer.model.facilities import FacilitySet, SpaceKind


class Places:
    """Resolves names against a region's facilities as they stand."""

    def __init__(self, file: FacilitySet, origins: Sequence[str], facility_registry: FacilityRegistry) -> None:
        """`origins` names the space's rows. Those that have left the matrix remain among them. It may grow."""
        self._origins = origins
        self._site_entries: dict[str, int] = {}
        self._file = file
        self._facilities = facility_registry
        in_matrix = set(file.matrix.origins if file.matrix else ())
        self._rows = {name: row for row, name in enumerate(origins) if name in in_matrix}

    def resolve(self, given: str | Distances, numbering: Numbering) -> Point:
        """The place as it stands in a join key. Raises EventError."""
        if not isinstance(given, str):
            return (numbering[self._measured(given)],)
        if self._file.space == SpaceKind.MATRIX:
            return (self._rows[given] if given in self._rows else self._row_in_site(given),)
        if (index := self._facilities.index_of.get(given)) is None:
            if given not in self._facilities.sites:
                raise EventError(f"at: {quoted(given)} is not {self._what}")
            index = self._first(self._facilities.sites[given])
        return self._facilities.known[index].current.point or (index,)

    def can_measure(self, name: str) -> bool:
        return name in self._facilities.index_of or name in self._facilities.sites

    @property
    def _what(self) -> str:
        return "a facility or a site" if self._file.has_sites else "a facility"

    def _first(self, members: list[int]) -> int:
        """A site is where the facility with its least id is, whatever the order of the file."""
        return min(members, key=self._facilities.ids.__getitem__)

    def _row_in_site(self, name: str) -> int:
        """A facility with no row takes its site's, and a site with none that of one of its facilities."""
        registry = self._facilities
        if (known := registry.get(name)) and (site := registry.in_force(known).site) in self._rows:
            return self._rows[site]
        if members := [index for index in registry.sites.get(name, ()) if registry.ids[index] in self._rows]:
            return self._rows[registry.ids[self._first(members)]]
        raise EventError(f"at: {quoted(name)} is not in the distance matrix")

    def _by_entry(self, given: dict[str, float | None]) -> dict[int, float | None]:
        """By facility index, and as `clients.SITES` says. A facility's own distance counts before its site's."""
        sites, index_of = self._facilities.sites, self._facilities.index_of
        by_entry: dict[int, float | None] = {}
        for name, distance in given.items():
            if name not in sites:
                by_entry[index_of[name]] = distance
                continue
            if name not in self._site_entries:
                self._site_entries[name] = SITES + self._origins.index(name)
            by_entry[self._site_entries[name]] = distance
            for index in sites[name]:
                by_entry.setdefault(index, distance)
        return by_entry

    def _measured(self, given: Distances) -> Measured:
        if isinstance(given, dict):
            try:
                by_entry = self._by_entry(given) if self._file.has_sites else None
                entries = [self._facilities.index_of[name] for name in given] if by_entry is None else list(by_entry)
            except KeyError as error:
                name = quoted(error.args[0])
                raise EventError(f"distances: {name} is not {self._what}; --lenient drops it") from None
            facilities = np.array(entries, np.int32)
            given = list((given if by_entry is None else by_entry).values())
        elif len(self._file.facilities) <= len(given) <= len(self._facilities.listed):
            facilities = self._facilities.listed[: len(given)]
        else:
            raise EventError(f"distances: {len(given)} entries for {len(self._facilities.listed)} facilities")
        distances = np.array(given, np.float64) + 0.0  # None becomes NaN, and -0 becomes 0
        order = facilities.argsort()
        order = order[distances[order] < limits.NO_ROUTE]
        return Measured(facilities[order].tobytes(), distances[order].tobytes())
