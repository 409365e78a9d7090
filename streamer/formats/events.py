"""Records' bytes to events.

Well-formed joins and leaves are decoded and checked in one step by msgspec. Whatever that refuses takes the slower way
through `event_fields`, which accepts more and words the reasons. The two agree on all that the first accepts.
"""

import json
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from streamer.formats.event_fields import FieldReader, client_of_key
from streamer.model import limits
from streamer.model.errors import EventError
from streamer.model.events import Event, Invalid, Join, Leave
from streamer.model.facilities import FacilitySet, SpaceKind

_Id = Annotated[str, Meta(min_length=1, max_length=limits.ID_BYTES // 4)]  # at most 4 bytes a character
_Coordinate = Annotated[float, Meta(ge=-limits.COORDINATE, le=limits.COORDINATE)]
_Distance = Annotated[float, Meta(ge=0)] | None

_RUN = 256  # records that are tried at once; one odd record costs its run a second try
_FRAME_BYTES = 5  # a schema registry's zero byte and schema id
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', re.DOTALL)


_Weight = Annotated[float, Meta(ge=limits.LIGHTEST, le=limits.HEAVIEST)]
_Client = _Id | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | None


class _PlainLeave(msgspec.Struct, tag="leave", gc=False):
    client: _Client = None


def _plain_join(space: SpaceKind, axes: int) -> tuple[Any, Callable[[Any], Any]]:
    """The struct of the usual join in a space, and how to take its place."""
    distances = list[_Distance] | dict[str, _Distance]
    place: list[tuple[Any, ...]]
    match space:
        case SpaceKind.SPHERE:
            place = [("lat", Annotated[float, Meta(ge=-90, le=90)]), ("lon", Annotated[float, Meta(ge=-180, le=180)])]
        case SpaceKind.EUCLIDEAN if axes == 2:
            place = [("x", _Coordinate), ("y", _Coordinate)]
        case SpaceKind.EUCLIDEAN:
            place = [("point", Annotated[tuple[_Coordinate, ...], Meta(min_length=axes, max_length=axes)])]
        case SpaceKind.TREE:
            place = [("at", _Id)]
        case SpaceKind.MATRIX:
            place = [("at", _Id | None, None), ("distances", distances | None, None)]
        case SpaceKind.MEASURED:
            place = [("distances", distances)]
    fields = [*place, ("client", _Client, None), ("weight", _Weight, 1.0)]
    place_of = _at_or_distances if space == SpaceKind.MATRIX else attrgetter(*(field[0] for field in place))
    return msgspec.defstruct("_PlainJoin", fields, tag="join", gc=False), place_of


def _at_or_distances(plain: Any) -> Any:
    if plain.at is None and plain.distances is None:
        raise EventError("at: missing")
    return plain.at if plain.distances is None else plain.distances


class EventDecoder:
    """Knows the space's shape but not its facilities, which events may add to."""

    def __init__(self, facilities: FacilitySet) -> None:
        example = facilities.facilities[0]
        self.fields = FieldReader(facilities.space, len(example.point), len(example.path))
        join, self._place_of = _plain_join(facilities.space, len(example.point))
        self._decode_plain = msgspec.json.Decoder(join | _PlainLeave).decode

    def decode(self, values: Sequence[bytes | None], keys: Sequence[bytes | None]) -> list[Event]:
        """One event for each record, which is Invalid if need be. Never raises."""
        events: list[Event] = []
        for start in range(0, len(values), _RUN):
            run = values[start : start + _RUN], keys[start : start + _RUN]
            events += self._decode_plainly(*run) or map(self._decode_one, *run)
        return events

    def decode_leniently(self, value: bytes | None, key: bytes | None) -> Event:
        try:
            return Leave(client_of_key(key)) if value is None else self.fields.read(_parse(value), key)
        except EventError as error:
            return Invalid("leave" if value is None else "invalid", str(error))

    def _decode_one(self, value: bytes | None, key: bytes | None) -> Event:
        plain = self._decode_plainly([value], [key])
        return plain[0] if plain else self.decode_leniently(value, key)

    def _decode_plainly(self, values: Sequence[Any], keys: Sequence[bytes | None]) -> list[Event] | None:
        """None unless every record is plain."""
        if None in values:
            values = [b'{"type":"leave"}' if value is None else value for value in values]
        if max(map(len, values)) > 2 * limits.NESTING and not all(map(_surely_within_limits, values)):
            return None
        place_of = self._place_of
        try:
            b"\n".join(values).decode()  # msgspec does not check the UTF-8 of the fields that it skips.
            return [
                Leave(client) if type(plain) is _PlainLeave else Join(client, place_of(plain), plain.weight)
                for plain, key in zip(map(self._decode_plain, values), keys, strict=True)
                for client in [client_of_key(key) if plain.client is None else str(plain.client)]
            ]
        except (msgspec.DecodeError, ValueError):
            return None


def _surely_within_limits(value: bytes) -> bool:
    return len(value) <= limits.RECORD_BYTES and value.count(b"[") + value.count(b"{") <= limits.NESTING


def _parse(value: bytes) -> object:
    if len(value) > limits.RECORD_BYTES:
        raise EventError(f"record: {len(value)} bytes is over the limit of {limits.RECORD_BYTES}")
    if value.startswith(b"\0") and len(value) >= _FRAME_BYTES:
        try:
            if isinstance(framed := _parse_json(value[_FRAME_BYTES:]), dict):
                return framed
        except EventError:
            pass
        schema = int.from_bytes(value[1:_FRAME_BYTES])
        raise EventError(f"record: schema-registry framing (schema {schema}) around something other than a JSON object")
    return _parse_json(value)


def _parse_json(value: bytes) -> object:
    """With the standard library, which lets NaN and lone surrogates through to be refused by their field's name."""
    try:
        text = value.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        field = re.findall(rb'"(\w{1,40})"\s*:', value[max(0, error.start - 2000) : error.start])
        raise EventError(f"{field[-1].decode() if field else 'record'}: invalid Unicode, not UTF-8") from None
    if not _surely_within_limits(value):
        _check_nesting(text)
    try:
        return json.loads(text, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise EventError(f"record: not JSON ({error.msg}, at character {error.pos})") from None


def _integer(digits: str) -> int | float:
    """Python refuses to read very long integers, even in a field that is ignored."""
    return int(digits) if len(digits) <= 2 * limits.ID_BYTES else float(digits)


def _check_nesting(text: str) -> None:
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        depth += (text[token.start()] in "[{") - (text[token.start()] in "]}")
        if depth > limits.NESTING:
            raise EventError(f"record: nested deeper than the limit of {limits.NESTING}")
