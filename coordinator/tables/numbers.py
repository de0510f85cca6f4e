"""Numbers as people write them, read exactly."""

import re
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum

from coordinator.tables.problems import quoted


class DecimalMark(Enum):
    POINT = "."
    COMMA = ","
    UNKNOWN = ""


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{groups} '\u2019][0-9]{{3}})+"
    return re.compile(rf"({whole})(?:[{mark}]([0-9]*))?(?:[eE]([+-]?[0-9]{{1,3}}))?")


_PATTERNS = {DecimalMark.POINT: _pattern(".", ","), DecimalMark.COMMA: _pattern(",", ".")}
_SIGNED = re.compile(r"([+-]?) ?(\$?) ?([+-]?)(.*)", re.DOTALL)
_PLAIN = re.compile(r"-?[0-9]{1,15}\.[0-9]{4,20}")  # too many decimals for digit grouping
_ACCOUNTING = re.compile(r"\$ ?(?:-|(\([^$]*\)))")
_LONGEST = 60


def _read(text: str, mark: DecimalMark, money: bool) -> Decimal | None:
    if _PLAIN.fullmatch(text):
        return Decimal(text) if mark is DecimalMark.POINT else None
    # As a spreadsheet's Accounting format has zero, and a negative.
    if money and (accounting := _ACCOUNTING.fullmatch(text)):
        text = accounting[1] or "0"
    bracketed = text.startswith("(") and text.endswith(")")
    signed = _SIGNED.fullmatch((text[1:-1] if bracketed else text).replace("\u2212", "-"))
    assert signed is not None
    signs = "-" * bracketed + signed[1] + signed[3]
    match = _PATTERNS[mark].fullmatch(signed[4]) if len(text) <= _LONGEST else None
    if not match or not (match[1] or match[2]) or len(signs) > 1 or (signed[2] and not money):
        return None
    return Decimal(f"{signs}{re.sub('[^0-9]', '', match[1])}.{match[2] or 0}e{match[3] or 0}")


def detect_mark(cells: Iterable[str], delimiter: str) -> tuple[DecimalMark, str]:
    """The mark that most of a file's numbers can only be read with, else the one usual for it.
    In that case it also gives a cell whose comma may have been meant the other way, if any.

    Most MW have three decimals, so one stray 1,5 must not turn every 20.897 into thousands. Other
    than the comma of an ordinary CSV file, a mark groups digits only if some number proves it.
    """
    only: dict[DecimalMark, list[str]] = {mark: [] for mark in _PATTERNS}
    either: dict[str, str] = {}  # for each mark, a number that reads both ways
    dollars = set()  # the marks in those that are money, which has no third decimal
    for cell in cells:
        if marks := {",", "."}.intersection(cell):
            fits = [mark for mark in _PATTERNS if _read(cell, mark, True) is not None]
            if len(fits) == 1:
                only[fits[0]].append(cell)
            elif fits:
                either = dict.fromkeys(marks, cell) | either
                dollars |= marks if "$" in cell else set()
    votes = len(only[DecimalMark.POINT]) - len(only[DecimalMark.COMMA])
    point = votes > 0 if votes else delimiter != ";"
    mark, grouping = (DecimalMark.POINT, ",") if point else (DecimalMark.COMMA, ".")
    proven = grouping == delimiter or any(grouping in cell for cell in only[mark])
    if (grouping in either and not proven) or (mark.value in dollars and not votes):
        return DecimalMark.UNKNOWN, ""
    return mark, "" if votes else either.get(",", "")


def parse_decimal(text: str, mark: DecimalMark, money: bool) -> Decimal:
    """Raises ValueError, with the reason, for what is not one definite number."""
    if mark is not DecimalMark.UNKNOWN and (value := _read(text, mark, money)) is not None:
        return value
    readings = {value for m in _PATTERNS if (value := _read(text, m, money)) is not None}
    if not readings:
        raise ValueError(f"{quoted(text)} is not a number")
    if mark is not DecimalMark.UNKNOWN:
        raise ValueError(
            f"{quoted(text)} is not a number where the decimal mark is {mark.value!r}, "
            "as it is elsewhere in this file"
        )
    if len(readings) > 1:
        either = " or ".join(f"{reading.normalize():f}" for reading in sorted(readings))
        raise ValueError(
            f"{quoted(text)} could be {either}; "
            "save the file comma-separated, with decimal points throughout"
        )
    return readings.pop()


def to_scaled(value: Decimal, places: int) -> int | None:
    """The value as a count of 10 ** -places, or None if it is finer than that."""
    scaled = value.scaleb(places)
    whole = scaled.to_integral_value()
    # A spreadsheet writes 0.3 as 0.30000000000000004, which is not a finer measurement.
    noise = max(abs(whole), Decimal(10) ** places) * Decimal("1e-13")
    return int(whole) if abs(scaled - whole) <= noise else None
