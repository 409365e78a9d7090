"""Which column holds what, and so which space the facilities stand in."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from streamer.formats.sheets.sheet import Sheet, Warn, folded
from streamer.model import limits
from streamer.model.errors import SetupError, quoted
from streamer.model.facilities import LATITUDE_NAMES, LONGITUDE_NAMES, SpaceKind

PAIR_NAMES = ("from", "to", "distance")

_ALIASES = dict.fromkeys(LATITUDE_NAMES, "lat") | dict.fromkeys(LONGITUDE_NAMES, "lon")
_FACILITY_NAME = re.compile(r"id|cost|pinned|lat|lon|x|y|path|x(0|[1-9][0-9]{0,5})")
_NEAR_MISS = re.compile(r"(?<![a-z])(lat|lon|lng|latitud.?|longitud.?|breite|breitengrad)(?![a-z])")

# From a column's name to the user's header for it.
Renames = Mapping[str, str]


class Layout(NamedTuple):
    """Positions in the header. `place` has the coordinates or the path."""

    space: SpaceKind
    id: int
    cost: int | None
    pinned: int | None
    place: tuple[int, ...]


def parse_renames(columns: str | None) -> Renames:
    """The value of --columns. A comma starts a new pair only before NAME=, so headers may hold commas."""
    renames: dict[str, str] = {}
    for pair in filter(None, re.split(r",(?=[^,=]*=)", (columns or "").strip(", "))):
        given, _, header = pair.partition("=")
        name = _canonical(given)
        if not header.strip() or not (_FACILITY_NAME.fullmatch(name) or name in PAIR_NAMES):
            raise SetupError(
                f"--columns has {quoted(pair)}: write NAME=HEADER, where NAME is id, cost, pinned, lat, lon, x, y, "
                "x0, x1, ..., path, from, to or distance"
            )
        if renames.setdefault(name, header.strip()) != header.strip():
            raise SetupError(f"--columns gives {name} twice: keep one")
    return renames


def known_headers(cells: list[str], renames: Renames) -> int:
    """How many of a row's cells could head a column of facilities."""
    own = {folded(header) for header in renames.values()}
    return sum(name in own or bool(_FACILITY_NAME.fullmatch(_canonical(name))) for name in set(map(folded, cells)))


def renamed_column(sheet: Sheet, name: str, header: str) -> int:
    exact = [column for column, cell in enumerate(sheet.header) if cell == header]
    found = exact or [column for column, cell in enumerate(sheet.header) if folded(cell) == folded(header)]
    if not found:
        raise SetupError(
            f"{sheet.path} has no column {quoted(header)} for --columns {name}=: choose from {sheet.listed_header()}"
        )
    if len(found) > 1:
        raise SetupError(f"{sheet.path} has {len(found)} columns called {quoted(header)}: rename all but one")
    return found[0]


def find_layout(sheet: Sheet, renames: Renames, has_matrix: bool, warn: Warn) -> Layout:
    found = _candidates(sheet, renames)
    space, place = (SpaceKind.MATRIX, ()) if has_matrix else _choose_space(sheet, found, renames, warn)
    cost, pinned = (_only(sheet, found, name) if name in found else None for name in ("cost", "pinned"))
    return Layout(space, _only(sheet, found, "id"), cost, pinned, tuple(_only(sheet, found, name) for name in place))


def _canonical(header: str) -> str:
    name = folded(header).removeprefix("#").strip()  # numpy and gnuplot write the header as a comment.
    return _ALIASES.get(name, name)


def _candidates(sheet: Sheet, renames: Renames) -> dict[str, list[int]]:
    found = {name: [renamed_column(sheet, name, header)] for name, header in renames.items() if name not in PAIR_NAMES}
    taken = {columns[0] for columns in found.values()}
    for column, name in enumerate(map(_canonical, sheet.header)):
        if name not in renames and column not in taken:
            found.setdefault(name, []).append(column)
    return found


def _only(sheet: Sheet, found: Mapping[str, list[int]], name: str) -> int:
    if name not in found:
        raise SetupError(
            f"{sheet.path} has no {name} column among {sheet.listed_header()}: "
            f"add one, or name it with --columns {name}=HEADER"
        )
    first, *others = found[name]
    if any(sheet.column(other) != sheet.column(first) for other in others):
        raise SetupError(
            f"{sheet.path}: columns {' and '.join(str(column + 1) for column in found[name])} could each be {name}; "
            f"remove one, or choose with --columns {name}=HEADER"
        )
    return first


def _choose_space(
    sheet: Sheet, found: Mapping[str, list[int]], renames: Renames, warn: Warn
) -> tuple[SpaceKind, tuple[str, ...]]:
    """Columns that --columns names come first, then complete sets of columns, then the order below."""
    axes = 1 + max(
        (int(name[1:]) for name in found if name[1:].isdigit() and _FACILITY_NAME.fullmatch(name)), default=0
    )
    spaces = [
        (SpaceKind.SPHERE, ("lat", "lon")),
        (SpaceKind.EUCLIDEAN, ("x", "y")),
        (SpaceKind.EUCLIDEAN, tuple(f"x{axis}" for axis in range(axes))),
        (SpaceKind.TREE, ("path",)),
    ]
    offered = [(space, names) for space, names in spaces if found.keys() & names]
    if not offered:
        _warn_of_near_miss(sheet, warn)
        return SpaceKind.MEASURED, ()
    space, names = max(offered, key=lambda each: (bool(renames.keys() & each[1]), found.keys() >= set(each[1])))
    if len(names) > limits.DIMENSIONS:
        raise SetupError(f"{sheet.path} has {len(names)} coordinates: keep at most {limits.DIMENSIONS}")
    rivals = [other[0] for _, other in offered if other != names and found.keys() >= set(other)]
    if rivals and not renames.keys() & names:
        warn(
            f"{sheet.path}: facilities are placed by {names[0]}, not by {rivals[0]}; "
            f"--columns {rivals[0]}={sheet.header[found[rivals[0]][0]]} chooses the other"
        )
    if names == ("x", "y") and "z" in found:
        warn(f"{sheet.path}: column z is ignored; for three dimensions give --columns x0=x,x1=y,x2=z")
    return space, names


def _warn_of_near_miss(sheet: Sheet, warn: Warn) -> None:
    if header := next((header for header in sheet.header if _NEAR_MISS.search(folded(header))), None):
        warn(
            f"{sheet.path} has no coordinates, so clients must send distances; "
            f"if {quoted(header)} holds some, give --columns lat=HEADER,lon=HEADER"
        )
