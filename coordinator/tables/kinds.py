"""The kinds of cell. Each is held as one integer, and knows how to read and write its text."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Decimal

from coordinator.tables.numbers import DecimalMark, parse_decimal, to_scaled
from coordinator.tables.problems import quoted
from coordinator.tables.times import parse_month, parse_time, parse_time_of_day, parse_trading_day
from core_ext import AT_CAP, AT_MINIMUM
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, format_time, trading_date
from wem_proto.units import format_scaled

LONGEST_NAME = 64
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def keyword(text: str) -> str:
    """What is left of a header or keyword without its case, spacing and punctuation."""
    return "".join(re.findall(r"[^\W_]+", text.casefold()))


def as_text_cell(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if _FORMULA.match(text) else text


@dataclass(frozen=True)
class Name:
    """Held as a place in its column's list of names."""

    def clean(self, text: str) -> str:
        name = text[1:] if text.startswith("'") and _FORMULA.match(text) else text
        if len(name) > LONGEST_NAME:
            raise ValueError(f"{quoted(name)} is longer than {LONGEST_NAME} characters")
        if not name.isprintable():
            raise ValueError(f"{quoted(name)} has a character that cannot be printed")
        return unicodedata.normalize("NFC", name)


@dataclass(frozen=True)
class Number:
    """Held as a count of 10 ** -places, which is also the unit of `low` and `high`."""

    places: int
    low: int
    high: int
    money: bool = False
    # For a number that measures nothing, where only the order matters.
    truncates: bool = False
    # For a measurement, which a logger may write to more decimals than it means.
    rounds: bool = False

    @property
    def survives_floats(self) -> bool:
        """Whether a float holds enough of its text to give what `parse` would."""
        return not (self.truncates or self.rounds) and max(self.high, -self.low) <= 10**12

    def parse(self, text: str, mark: DecimalMark) -> int:
        value = parse_decimal(text, mark, self.money)
        low, high = (Decimal(limit).scaleb(-self.places) for limit in (self.low, self.high))
        if value > high:
            raise ValueError(f"{quoted(text)} is above the limit of {high.normalize():f}")
        if value < low:
            must = {0: "not be negative", 1: "be above zero"}.get(self.low)
            raise ValueError(f"{quoted(text)} must {must or f'be at least {low.normalize():f}'}")
        if self.rounds:
            return int(value.scaleb(self.places).to_integral_value(ROUND_HALF_UP))
        scaled = int(value.scaleb(self.places)) if self.truncates else to_scaled(value, self.places)
        if scaled is None:
            most = f"has more than {self.places} decimals" if self.places else "is not whole"
            raise ValueError(f"{quoted(text)} {most}; round it first")
        return scaled

    def format(self, value: int) -> str:
        text = format_scaled(value, self.places) if self.places else str(value)
        return text.rstrip("0").rstrip(".") if self.truncates else text


@dataclass(frozen=True)
class OfferPrice(Number):
    def parse(self, text: str, mark: DecimalMark) -> int:
        limit = {"min": AT_MINIMUM, "max": AT_CAP}.get(text.casefold())
        return super().parse(text, mark) if limit is None else limit

    def format(self, value: int) -> str:
        return {AT_MINIMUM: "MIN", AT_CAP: "MAX"}.get(value) or super().format(value)


@dataclass(frozen=True)
class Choice:
    """Held as a place in `options`."""

    options: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict, compare=False)

    def parse(self, text: str, mark: DecimalMark) -> int:
        word = keyword(self.synonyms.get(text.casefold(), text))
        for place, option in enumerate(self.options):
            if keyword(option) == word:
                return place
        raise ValueError(f"{quoted(text)} is not one of {', '.join(self.options)}")

    def format(self, value: int) -> str:
        return self.options[value]


@dataclass(frozen=True)
class Moment:
    or_date: bool = False  # which then means the start of that Trading Day

    def parse(self, text: str, mark: DecimalMark) -> int:
        return parse_trading_day(text) if self.or_date and ":" not in text else parse_time(text)

    def format(self, value: int) -> str:
        return format_time(value)


@dataclass(frozen=True)
class Interval(Moment):
    def parse(self, text: str, mark: DecimalMark) -> int:
        time_ms = parse_time(text)
        if time_ms % INTERVAL_MS:
            raise ValueError(
                f"{quoted(text)} is not on the hour or half hour, where intervals start"
            )
        return time_ms


@dataclass(frozen=True)
class TradingDay:
    def parse(self, text: str, mark: DecimalMark) -> int:
        return parse_trading_day(text)

    def format(self, value: int) -> str:
        return trading_date(value).isoformat()


@dataclass(frozen=True)
class Month(TradingDay):
    """Held as the start of its first Trading Day."""

    def parse(self, text: str, mark: DecimalMark) -> int:
        return parse_month(text)

    def format(self, value: int) -> str:
        return f"{trading_date(value):%Y-%m}"


@dataclass(frozen=True)
class TimeOfDay:
    """Held as the time since midnight."""

    def parse(self, text: str, mark: DecimalMark) -> int:
        return parse_time_of_day(text)

    def format(self, value: int) -> str:
        return "{:02}:{:02}".format(*divmod(value // MINUTE_MS, 60))


Kind = Name | Number | Choice | Moment | TradingDay | TimeOfDay

FLAG = Choice(
    ("false", "true"),
    {"no": "false", "n": "false", "0": "false", "yes": "true", "y": "true", "1": "true"},
)
