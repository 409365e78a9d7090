"""A matrix of distances, written square or as a row for each pair."""

from collections.abc import Sequence, Set

import numpy as np

from streamer.formats.sheets.columns import PAIR_NAMES, Renames
from streamer.formats.sheets.numbers import Floats, is_number, read_numbers
from streamer.formats.sheets.pair_columns import find_pair_columns
from streamer.formats.sheets.sheet import Sheet, Warn
from streamer.model import limits
from streamer.model.errors import SetupError, quoted
from streamer.model.facilities import Matrix

_MOST_CELLS = 200_000_000


def read_matrix(sheet: Sheet, ids: Set[str], renames: Renames, warn: Warn) -> Matrix:
    """`ids` are the facilities', which tell the two shapes apart. The readers leave NaN where nothing is given."""
    is_square = ids & set(sheet.header) and not renames.keys() & PAIR_NAMES
    if is_square and len(sheet.header) == 3 and sheet.header[2] not in ids and is_number(sheet.header[2] or "x"):
        raise SetupError(f"{sheet.path} has no header: add the line from,to,distance above the pairs")
    matrix = _square(sheet, ids, warn) if is_square else _pairs(sheet, ids, renames, warn)
    sheet.warn_of_encoding(matrix.origins, warn)
    if set(matrix.origins) <= ids | set(matrix.destinations):
        matrix = _between_places(sheet, matrix, warn)
    distances = np.where(matrix.distances < limits.NO_ROUTE, matrix.distances, np.inf)
    return Matrix(matrix.origins, matrix.destinations, distances)


def _square(sheet: Sheet, ids: Set[str], warn: Warn) -> Matrix:
    """Columns of other places are kept, for facilities that an event adds later."""
    label = _label_column(sheet, ids)
    columns = [
        column
        for column, name in enumerate(sheet.header)
        if (label is None or column != label)
        and (name in ids or (name and column > (label or 0) and all(map(is_number, sheet.column(column)))))
    ]
    destinations = tuple(sheet.header[column] for column in columns)
    if len(set(destinations)) < len(destinations):
        repeated = next(name for name in destinations if destinations.count(name) > 1)
        raise SetupError(f"{sheet.path} has two columns for {quoted(repeated)}: remove one")
    if label is None and len(sheet.rows) != len(columns):
        raise SetupError(f"{sheet.path} has rows without names: add a first column with the place of each")
    origins = destinations if label is None else _names(sheet, label)
    if label is not None:
        _check_distinct(sheet, label, origins)
    return Matrix(origins, destinations, _distances(sheet, columns, warn))


def _label_column(sheet: Sheet, ids: Set[str]) -> int | None:
    """The column that names the rows: the one most like the header, else the first that is no spreadsheet's index."""
    names = set(sheet.header)
    others = [column for column, name in enumerate(sheet.header) if name not in ids]
    shared = {column: len(names.intersection(filter(None, sheet.column(column)))) for column in others}
    counted = [[str(row) for row in range(start, start + len(sheet.rows))] for start in (0, 1)]
    leading = [column for position, column in enumerate(others) if position == column]
    texts = [column for column in others if not all(map(is_number, sheet.column(column)))]
    return max(
        sorted({*leading, *texts}),
        key=lambda column: (bool(sheet.header[column]) or sheet.column(column) not in counted, shared[column]),
        default=None,
    )


def _pairs(sheet: Sheet, ids: Set[str], renames: Renames, warn: Warn) -> Matrix:
    origin, destination, distance = find_pair_columns(sheet, ids, renames, warn)
    origins, rows = _numbered(_names(sheet, origin))
    destinations, columns = _numbered(_names(sheet, destination))
    if len(origins) * len(destinations) > _MOST_CELLS:
        raise SetupError(f"{sheet.path} spans over {_MOST_CELLS:,} pairs: have clients send their own distances")
    values = _distances(sheet, [distance], warn)[:, 0]
    distances = np.full((len(origins), len(destinations)), np.nan)
    distances[rows[::-1], columns[::-1]] = values[::-1]
    clashes = ~np.isclose(distances[rows, columns], values, rtol=0, atol=0, equal_nan=True)
    if clashes.any():
        row = int(clashes.argmax())
        first = int(((rows == rows[row]) & (columns == columns[row])).argmax())
        raise sheet.fault(row, distance, f"differs from {sheet.row_name(first)}, which has the same pair; keep one")
    return Matrix(origins, destinations, distances)


def _numbered(names: Sequence[str]) -> tuple[tuple[str, ...], np.typing.NDArray[np.intp]]:
    numbers: dict[str, int] = {}
    numbered = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.intp)
    return tuple(numbers), numbered


def _names(sheet: Sheet, column: int) -> tuple[str, ...]:
    names = tuple(sheet.column(column))
    if "" in names:
        raise SetupError(f"{sheet.place(names.index(''), column)}: the name is missing; fill it in or remove the row")
    for row in {name: row for row, name in enumerate(names)}.values():
        sheet.check_name(row, column)
    return names


def _check_distinct(sheet: Sheet, column: int, names: Sequence[str]) -> None:
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if (first := first_rows.setdefault(name, row)) != row:
            raise sheet.fault(row, column, f"is a duplicate of {sheet.row_name(first)}; keep one row for each place")


def _distances(sheet: Sheet, columns: list[int], warn: Warn) -> Floats:
    distances = np.column_stack(list(read_numbers(sheet, [columns], warn).values()))
    for row, position in np.argwhere(distances < 0)[:1]:
        raise sheet.fault(row, columns[position], "is negative; give a distance, or leave it blank for no route")
    return distances


def _between_places(sheet: Sheet, matrix: Matrix, warn: Warn) -> Matrix:
    """Where rows and columns are the same kind of place, each is at no distance from itself unless the file says so."""
    places, numbers = _numbered(matrix.destinations + matrix.origins)
    if 2 * len(matrix.origins) < len(places):
        return matrix
    distances = np.full((len(places), len(places)), np.nan)
    distances[numbers[len(matrix.destinations) :], : len(matrix.destinations)] = matrix.distances
    given = ~np.isnan(distances) & ~np.eye(len(places), dtype=bool)
    if given.any() and not (given & given.T).any():
        warn(f"{sheet.path} gives each pair in one direction only, and the way back is no route; add it if it is one")
    np.fill_diagonal(distances, np.nan_to_num(distances.diagonal(), nan=0.0, posinf=np.inf))
    return Matrix(places, places, distances)
