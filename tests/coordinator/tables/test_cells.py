from datetime import datetime
from decimal import Decimal

import pytest

from coordinator.case import layouts
from coordinator.tables.numbers import DecimalMark, detect_mark, parse_decimal
from coordinator.tables.times import parse_time, parse_trading_day
from wem_proto.market_time import from_datetime

PRICE = layouts.OFFERS.fields["price_cents"].kind
MW = layouts.OFFERS.fields["quantity_kw"].kind


def at(text):
    return from_datetime(datetime.fromisoformat(text))


@pytest.mark.parametrize(
    ("text", "cents"),
    [
        ("40", 4000),
        ("+.5", 50),
        ("$1,234.50", 123450),
        ("1 234.5", 123450),
        ("($40.00)", -4000),
        ("$ (40.00)", -4000),
        ("$-", 0),
        ("-$40", -4000),
        ("$-40", -4000),
        ("\u221240", -4000),
        ("1.2E+02", 12000),
        ("0.30000000000000004", 30),
    ],
)
def test_prices(text, cents):
    assert PRICE.parse(text, DecimalMark.POINT) == cents


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        *[
            (text, "not a number")
            for text in ("NaN", "inf", "#N/A", "-", "$5", "1_0", "(-1)", "5%")
        ],
        ("1,23", "where the decimal mark is '.'"),
        ("1.0005", "more than 3 decimals"),
        ("-0.001", "not be negative"),
        ("100000.001", "above the limit of 100000"),
        ("1e999", "above the limit"),
    ],
)
def test_refused_quantities(text, reason):
    with pytest.raises(ValueError, match=reason):
        MW.parse(text, DecimalMark.POINT)


@pytest.mark.parametrize(
    ("delimiter", "cells", "first"),
    [
        (",", ["1,234", "5"], "1234"),
        (",", ["1.234", "5"], "1.234"),
        (",", ["1,234", "0,5"], "1.234"),
        (";", ["1,234", "5"], "1.234"),
        (";", ["1.234", "0.5"], "1.234"),
        (";", ["1.234", "1.000,5"], "1234"),
        ("\t", ["1.234", "5"], "1.234"),
        ("\t", ["1,234", "$1,000.50"], "1234"),
    ],
)
def test_the_other_numbers_in_a_file_settle_its_decimal_mark(delimiter, cells, first):
    assert parse_decimal(cells[0], detect_mark(cells, delimiter)[0], False) == Decimal(first)


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        (",", ["20.897", "1,5"]),
        (";", ["20.897", "1,5"]),
        (";", ["20,897", "1.5"]),
        (";", ["20.897"]),
        (";", ["$20,897"]),
        ("\t", ["20,897"]),
    ],
)
def test_decimals_are_never_taken_for_thousands_without_proof(delimiter, cells):
    with pytest.raises(ValueError, match=r"could be 20\.897 or 20897"):
        parse_decimal(cells[0], detect_mark(cells, delimiter)[0], "$" in cells[0])


@pytest.mark.parametrize(
    "text",
    [
        "2023-10-01 19:30",
        "2023-10-01T19:30:00.000+08:00",
        "2023/10/1 19:30",
        "01-10-2023 19:30",
        "1/10/2023 7:30 PM",
        "1 Oct 2023 19:30 AWST",
        "2023-10-01T11:30Z",
        "2023-10-01 21:00+0930",
        "2023-10-01 06:30-05",
    ],
)
def test_times(text):
    assert parse_time(text) == at("2023-10-01 19:30")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("9/30/2022 8:00", "month first"),
        ("1/9/22 8:00", "four-digit year"),
        ("2022-09-01", "no time of day"),
        ("2023-02-29 08:00", "not a real date"),
        ("2022-09-01 13:00 pm", "not a real date"),
        ("2022-09-01 08:00+25:00", "not a real date"),
        ("0022-09-01 08:00", "outside the years"),
        ("2199-12-31 23:30Z", "outside the years"),
        ("45355.75", "not a date"),
    ],
)
def test_refused_times(text, reason):
    with pytest.raises(ValueError, match=reason):
        parse_time(text)


def test_a_trading_day_starts_at_eight():
    assert parse_trading_day("2022-09-01") == at("2022-09-01 08:00")
    assert parse_trading_day("1/09/2022 0:00") == at("2022-09-01 08:00")
    with pytest.raises(ValueError, match="not a Trading Day"):
        parse_trading_day("2022-09-01 07:30")
