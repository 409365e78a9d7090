"""Records' bytes to events.

Well-formed joins and leaves are decoded and checked in one step by msgspec. Whatever that refuses takes the slower way
through `event_fields`, which accepts more and words the reasons. The two agree on all that the first accepts.
"""

import json
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Annotated, Any, Literal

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

_FRAME_BYTES = 5  # a schema registry's zero byte and schema id
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', re.DOTALL)


class _Plain(msgspec.Struct, gc=False):
    type: Literal["join", "leave"]
    client: _Id | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | None = None
    weight: Annotated[float, Meta(ge=limits.LIGHTEST, le=limits.HEAVIEST)] = 1.0


class _OnSphere(_Plain, gc=False):
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None


class _OnPlane(_Plain, gc=False):
    x: _Coordinate | None = None
    y: _Coordinate | None = None


class _At(_Plain, gc=False):
    at: _Id | None = None


class _Measuring(_Plain, gc=False):
    distances: list[_Distance] | dict[str, _Distance] | None = None


class _AtOrMeasuring(_Measuring, gc=False):
    at: _Id | None = None


def _plain_form(space: SpaceKind, axes: int) -> tuple[type[_Plain], Callable[[Any], Any]]:
    """The usual join of a space, and how to take its place."""
    match space:
        case SpaceKind.SPHERE:
            return _OnSphere, attrgetter("lat", "lon")
        case SpaceKind.EUCLIDEAN if axes == 2:
            return _OnPlane, attrgetter("x", "y")
        case SpaceKind.EUCLIDEAN:
            point: Any = Annotated[tuple[_Coordinate, ...], Meta(min_length=axes, max_length=axes)]
            form: Any = msgspec.defstruct("_InSpace", [("point", point | None, None)], bases=(_Plain,))
            return form, attrgetter("point")
        case SpaceKind.TREE:
            return _At, attrgetter("at")
        case SpaceKind.MATRIX:
            return _AtOrMeasuring, lambda plain: plain.at if plain.distances is None else plain.distances
        case SpaceKind.MEASURED:
            return _Measuring, attrgetter("distances")


class EventDecoder:
    """Knows the space's shape but not its facilities, which events may add to."""

    def __init__(self, facilities: FacilitySet) -> None:
        example = facilities.facilities[0]
        self.fields = FieldReader(facilities.space, len(example.point), len(example.path))
        form, self._place_of = _plain_form(facilities.space, len(example.point))
        self._decode_plain = msgspec.json.Decoder(form).decode

    def decode(self, values: Sequence[bytes | None], keys: Sequence[bytes | None]) -> list[Event]:
        """One event for each record, which is Invalid if need be. Never raises."""
        events: list[Event] = []
        decode_plain, place_of, shallow = self._decode_plain, self._place_of, 2 * limits.NESTING
        for value, key in zip(values, keys, strict=True):
            try:
                if value and (len(value) <= shallow or _surely_within_limits(value)):
                    # msgspec does not check the UTF-8 of the fields that it skips.
                    plain = decode_plain(value if value.isascii() else value.decode())
                    client = client_of_key(key) if plain.client is None else str(plain.client)
                    if plain.type == "leave":
                        events.append(Leave(client))
                        continue
                    place = place_of(plain)
                    if place is not None and (type(place) is not tuple or None not in place):
                        events.append(Join(client, place, plain.weight))
                        continue
            except (msgspec.DecodeError, ValueError):
                pass
            events.append(self.decode_leniently(value, key))
        return events

    def decode_leniently(self, value: bytes | None, key: bytes | None) -> Event:
        try:
            return Leave(client_of_key(key)) if value is None else self.fields.read(_parse(value), key)
        except EventError as error:
            return Invalid("leave" if value is None else "invalid", str(error))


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
