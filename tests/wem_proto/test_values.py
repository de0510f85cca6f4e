"""Market time, exact quantities and text."""

from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wem_proto import market_time
from wem_proto.errors import InputError
from wem_proto.text import decode_text, parse_toml
from wem_proto.units import divide_rounded, format_dollars, format_mw


def at(text):
    return market_time.from_datetime(datetime.fromisoformat(text))


def test_a_time_with_no_zone_is_market_time():
    assert at("2024-01-05T08:00") == at("2024-01-05T00:00Z") == 1_704_412_800_000
    assert market_time.format_time(at("2024-01-05T00:00Z")) == "2024-01-05T08:00:00+08:00"


def test_intervals_and_days_include_their_start_and_exclude_their_end():
    eight = at("2024-01-05T08:00")
    assert market_time.interval_of(eight) == eight
    assert market_time.interval_of(eight - 1) == at("2024-01-05T07:30")
    assert market_time.trading_date(eight) == date(2024, 1, 5)
    assert market_time.trading_date(eight - 1) == date(2024, 1, 4)


@given(st.integers(-(10**6), 10**6), st.sampled_from([1, 2, 3, 4, 10, 1000]))
def test_halves_round_away_from_zero(numerator, denominator):
    expected = (Decimal(numerator) / denominator).to_integral_value(ROUND_HALF_UP)
    assert divide_rounded(numerator, denominator) == expected


def test_small_negative_quantities_keep_their_sign():
    assert (format_mw(-5), format_mw(0), format_dollars(-100_001)) == (
        "-0.005",
        "0.000",
        "-1000.01",
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_as_editors_save_it(encoding):
    assert parse_toml('name = "Café"'.encode(encoding), "x.toml") == {"name": "Café"}


def test_what_is_not_text_is_refused():
    with pytest.raises(InputError, match="Save it as UTF-8"):
        decode_text("name".encode("utf-16-le"), "x.toml")
