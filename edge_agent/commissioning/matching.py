"""Which readings of some registers give the MW on a panel. No I/O."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from edge_agent.commissioning.profiles import Keys
from edge_agent.registers import (
    BadValueError,
    Codec,
    NumberType,
    Order,
    RegisterTable,
    Words,
    width,
)
from wem_proto.errors import InputError
from wem_proto.units import MAX_KW

# A cost says how unusual a choice is among real devices. The cheapest match is the best.
_TYPE_COSTS: dict[NumberType, int] = {
    "float32": 0,
    "int32": 1,
    "uint32": 1,
    "int16": 2,
    "uint16": 2,
    "float64": 2,
    "int64": 3,
    "uint64": 3,
}
_ORDER_COSTS: dict[Order, int] = {"ABCD": 0, "CDAB": 1, "DCBA": 3, "BADC": 4}
# By the power of ten that gives MW. Floats come in MW, kW or W; integers in anything down to mW.
_FLOAT_SCALE_COSTS = {0: 0, -3: 0, -6: 0}
_INTEGER_SCALE_COSTS = {0: 1, -1: 1, -2: 1, -3: 0, -4: 1, -5: 1, -6: 0, -7: 1, -8: 2, -9: 2}
# From the address given. Manuals that count from 1 are as common as those that count from 0.
_SHIFT_COSTS = {0: 0, -1: 0, 1: 2, -2: 3, 2: 3}
# Where SunSpec's inverters and meters keep the power of ten that goes with their watts.
FACTOR_OFFSETS = (1, 4)

_TABLES: tuple[RegisterTable, ...] = ("holding", "input")
_PREFIXES: dict[str, RegisterTable] = {"3": "input", "4": "holding"}


@dataclass(frozen=True)
class Panel:
    mw: float
    tolerance_percent: float

    def __post_init__(self) -> None:
        if not 0 < abs(self.mw) <= MAX_KW // 1000:
            raise InputError(
                "--mw should be the MW on the panel, up to 100,000. "
                "Any empty register would match 0, so probe while the plant is generating."
            )
        if not 0 < self.tolerance_percent <= 25:
            raise InputError("--tolerance-percent should be above 0, and at most 25.")

    def error_percent(self, mw: float) -> float:
        return 100 * abs(mw / self.mw - 1)


@dataclass(frozen=True)
class Place:
    table: RegisterTable
    address: int


# Each poll's reply to a read of so many registers from a place.
Replies = Mapping[tuple[Place, int], Sequence[Words]]


@dataclass(frozen=True)
class Match:
    place: Place
    type: NumberType
    order: Order
    scale: Fraction
    mw: float
    cost: int
    scale_factor_address: int | None = None

    @property
    def keys(self) -> Keys:
        keys: Keys = {"table": self.place.table, "address": self.place.address, "type": self.type}
        if self.order != "ABCD":
            keys["order"] = self.order
        if self.scale != 1:
            keys["scale"] = float(self.scale)
        if self.scale_factor_address is not None:
            keys["scale_factor_address"] = self.scale_factor_address
            keys["missing"] = [-32768]
        return keys


def places_near(address: str) -> list[dict[Place, int]]:
    """For each thing that the address may mean, the places to try and their costs."""
    text = address.strip().lower()
    meanings: list[tuple[RegisterTable, int]] = []
    if hexadecimal := re.fullmatch(r"0x([0-9a-f]{1,4})|([0-9a-f]{1,4})h", text):
        meanings = [(table, int(hexadecimal[1] or hexadecimal[2], 16)) for table in _TABLES]
    elif re.fullmatch(r"[0-9]{1,6}", text):
        meanings = [(table, int(text)) for table in _TABLES]
    # 40001 is the first holding register in many manuals, and register 40001 in SunSpec's.
    if prefixed := re.fullmatch(r"([34])(?:x([0-9]{1,5})|([0-9]{4,5}))", text):
        meanings.insert(0, (_PREFIXES[prefixed[1]], int(prefixed[2] or prefixed[3])))
    groups = [
        {Place(table, n + s): cost for s, cost in _SHIFT_COSTS.items() if 0 <= n + s <= 0xFFFF}
        for table, n in meanings
        if n <= 0x10000
    ]
    if not groups:
        raise InputError(
            f"{address!r:.60} is not a register's address. Write it as 52, 30053, 400101 or 0x34."
        )
    return groups


def find_matches(replies: Replies, costs: Mapping[Place, int], panel: Panel) -> list[Match]:
    """Those that gave the panel's MW in every poll, best first."""
    matches = [
        replace(match, cost=match.cost + cost)
        for place, cost in costs.items()
        for match in _matches_at(place, replies, panel)
    ]
    return sorted(matches, key=lambda match: (match.cost, panel.error_percent(match.mw)))


def _matches_at(place: Place, replies: Replies, panel: Panel) -> Iterator[Match]:
    seen = set()
    for kind, type_cost in _TYPE_COSTS.items():
        polls = replies.get((place, width(kind)))
        if not polls:
            continue
        for order, order_cost in _ORDER_COSTS.items():
            # One register has no word order.
            if width(kind) == 1 and order in ("CDAB", "DCBA"):
                continue
            for match in _scaled(place, kind, order, polls, panel):
                # Until its top bit is set, an unsigned number is its signed twin.
                if (twin := (kind.removeprefix("u"), order, match.scale)) not in seen:
                    seen.add(twin)
                    cost = match.cost + type_cost + order_cost
                    yield replace(match, cost=cost + _doubt(kind, order, polls))
                    yield from _with_scale_factor(replace(match, cost=cost), replies)


def _scaled(
    place: Place, kind: NumberType, order: Order, polls: Sequence[Words], panel: Panel
) -> Iterator[Match]:
    costs = _FLOAT_SCALE_COSTS if kind.startswith("float") else _INTEGER_SCALE_COSTS
    for power, cost in costs.items():
        unit = Fraction(10) ** power
        try:
            values = [float(Codec(kind, order, unit).decode(words)) for words in polls]
        except BadValueError:
            continue
        sign = int(math.copysign(1, values[0] * panel.mw))
        if all(panel.error_percent(sign * mw) <= panel.tolerance_percent for mw in values):
            yield Match(place, kind, order, sign * unit, sign * values[-1], cost + (sign < 0))


def _doubt(kind: NumberType, order: Order, polls: Sequence[Words]) -> int:
    """A float's high word nearly matches with any low word, even an empty neighbour."""
    low = 0 if order in ("CDAB", "DCBA") else -1
    return 2 if kind.startswith("float") and not any(words[low] for words in polls) else 0


def _with_scale_factor(match: Match, replies: Replies) -> Iterator[Match]:
    """A scale that a neighbouring register also states may change with the output."""
    if (match.type, match.order) != ("int16", "ABCD"):
        return
    watts = Fraction(1 if match.scale > 0 else -1, 10**6)
    for offset in FACTOR_OFFSETS:
        place = Place(match.place.table, match.place.address + offset)
        factors = {(word ^ 0x8000) - 0x8000 for (word,) in replies.get((place, 1), ())}
        if len(factors) == 1 and watts * Fraction(10) ** min(factors) == match.scale:
            # Empty registers are everywhere, so a factor of 0 is weak evidence.
            cost = match.cost + (1 if factors == {0} else -1)
            yield replace(match, scale=watts, scale_factor_address=place.address, cost=cost)
