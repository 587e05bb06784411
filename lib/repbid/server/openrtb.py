"""Reads an OpenRTB 2.5 or 2.6 bid request: its limits, its slots, and the values at dotted paths."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

MAX_BYTES, MAX_DEPTH, MAX_IMPRESSIONS = 256 * 1024, 32, 50

Json = dict[str, Any]
Size = tuple[int, int]

_STEP = re.compile(r"\[(\d+)\]|([^.\[\]]+)")
_NUMBERS = (int, float)
_SLOT_FIELDS = "banner", "qty", "pmp", "secure", "bidfloor", "bidfloorcur"
_REMEMBERED_BYTES = 2048


class BadRequest(Exception):
    """The request is refused with an HTTP status."""

    def __init__(self, reason: str, status: int = 400) -> None:
        super().__init__(reason)
        self.status = status


class OddField(Exception):
    """A field is not of the type that it should be. Guessing at it could break a rule, so nobody bids."""


class Slot(NamedTuple):
    """The ad slot that one impression offers: which creatives it accepts, and at what floor."""

    sizes: list[Size]  #: Empty if it names none.
    secure: bool
    blocked_domains: list[str]
    floor: float  #: In the run's currency.
    deals: dict[str, float]  #: The floor of each deal that it lists.
    private: bool  #: Only the listed deals may bid.


def parse(body: bytes) -> Json:
    """The request, if it is within the limits and has the fields that OpenRTB requires."""
    try:
        request = orjson.loads(body)
    except orjson.JSONDecodeError:
        raise BadRequest("The body is not JSON in UTF-8, or is nested too deeply.") from None
    if not (isinstance(request, dict) and isinstance(request.get("id"), str)):
        raise BadRequest("The body must be an object with a string id.")
    impressions = request.get("imp")
    if not (isinstance(impressions, list) and 0 < len(impressions) <= MAX_IMPRESSIONS):
        raise BadRequest(f"imp must be a list of 1 to {MAX_IMPRESSIONS} impressions.")
    if not all(isinstance(imp, dict) and isinstance(imp.get("id"), str) for imp in impressions):
        raise BadRequest("Each of imp must be an object with a string id.")
    if body.count(b"{") + body.count(b"[") > MAX_DEPTH and _is_too_deep(request):
        raise BadRequest(f"The body is nested more than {MAX_DEPTH} deep.")
    return request


def reader(path: str) -> Callable[[Json, Json], Any]:
    """A function of a request and one of its impressions that gives the value at ``path``, or None.

    As in the ``openrtb`` log format, ``imp.`` leads into the impression, and ``cat[0]`` into a list.
    """
    in_impression = path.startswith("imp.")
    steps = [int(index) if index else key for index, key in _STEP.findall(path.removeprefix("imp."))]

    def read(request: Json, imp: Json) -> Any:
        value: Any = imp if in_impression else request
        for step in steps:
            if type(value) is dict and type(step) is str:
                value = value.get(step)
            elif type(value) is list and type(step) is int:
                value = value[step] if step < len(value) else None
            else:
                raise OddField(path)
            if value is None:
                return None
        if type(value) is str:
            return value
        return [_plain(item, path) for item in value] if type(value) is list else _plain(value, path)

    return read


def slot(request: Json, imp: Json, currency: str) -> Slot | str:
    """The impression's slot, or why no bid in ``currency`` can be made for it.

    A site's few slots come again and again, so what was read from the same fields is remembered.
    """
    fields = orjson.dumps([request.get("cur"), request.get("badv"), *map(imp.get, _SLOT_FIELDS)])
    return (_remembered_slot if len(fields) <= _REMEMBERED_BYTES else _read_slot)(fields, currency)


def _read_slot(fields: bytes, currency: str) -> Slot | str:
    imp = dict(zip(("cur", "badv", *_SLOT_FIELDS), orjson.loads(fields), strict=True))
    if (allowed := _field(imp, "cur", list)) and currency not in (str(code).upper() for code in allowed):
        return "currency"
    banner = _field(imp, "banner", dict)
    if banner is None or (_field(imp, "qty", dict) or {}).get("multiplier", 1) != 1:
        return "not_a_banner"
    shapes = [*_objects(banner, "format"), banner]
    sizes = [size for shape in shapes if all(size := (_field(shape, "w", int), _field(shape, "h", int)))]
    if not sizes and len(shapes) > 1:
        return "not_a_banner"  # Its formats are ratios, which no creative has.
    market = _field(imp, "pmp", dict) or {}
    return Slot(
        sizes,
        bool(imp.get("secure")),
        [str(domain).lower() for domain in _field(imp, "badv", list) or ()],
        _floor(imp, currency),
        {str(deal.get("id")): _floor(deal, currency) for deal in _objects(market, "deals")},
        bool(market.get("private_auction")),
    )


_remembered_slot = lru_cache(maxsize=1024)(_read_slot)


def _floor(holder: Json, currency: str) -> float:
    """A floor in another currency cannot be compared here, and is left to the auction."""
    floor = _field(holder, "bidfloor", *_NUMBERS)
    return floor if floor and (_field(holder, "bidfloorcur", str) or "USD").upper() == currency else 0.0


def _field(holder: Json, name: str, *kinds: type) -> Any:
    value = holder.get(name)
    if value is not None and type(value) not in kinds:
        raise OddField(name)
    return value


def _objects(holder: Json, name: str) -> list[Json]:
    items = _field(holder, name, list) or []
    for item in items:
        if type(item) is not dict:
            raise OddField(name)
    return items


def _plain(value: Any, path: str) -> Any:
    if isinstance(value, dict | list):
        raise OddField(path)
    return repr(value) if type(value) is float else value


def _is_too_deep(request: Json) -> bool:
    level: list[Any] = [request]
    for _ in range(MAX_DEPTH):
        level = [
            child
            for node in level
            for child in (node.values() if type(node) is dict else node)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return False
    return True
