from fractions import Fraction
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.devices import Point
from edge_agent.readings import Bad, make_sample
from edge_agent.registers import BadValueError, Codec, NumberType, Order, sentinel
from tests.edge_agent.device import float_words


@pytest.mark.parametrize(
    ("kind", "order", "words", "value"),
    [
        ("int16", "ABCD", (0xFFFE,), -2),
        ("int16", "BADC", (0xFEFF,), -2),
        ("uint16", "CDAB", (0xFFFE,), 65534),
        ("int32", "ABCD", (0xFFFF, 0xFFFE), -2),
        ("uint32", "ABCD", (0x0001, 0x0203), 0x10203),
        ("uint32", "CDAB", (0x0203, 0x0001), 0x10203),
        ("uint32", "BADC", (0x0100, 0x0302), 0x10203),
        ("uint32", "DCBA", (0x0302, 0x0100), 0x10203),
        ("int64", "CDAB", (0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF), -2),
        ("uint64", "DCBA", (0x0302, 0x0100, 0, 0), 0x10203),
        ("float32", "CDAB", (0, 0x4148), 12.5),
        ("float64", "BADC", (0x2940, 0, 0, 0), 12.5),
    ],
)
def test_layouts(kind, order, words, value):
    assert Codec(kind, order).decode(words) == value


@given(
    st.sampled_from(get_args(NumberType)),
    st.sampled_from(get_args(Order)),
    st.integers(0, 32767),
    st.sampled_from([0, 1, 0xFFFE]),
)
def test_what_is_written_reads_back(kind, order, raw, factor):
    codec = Codec(kind, order, Fraction(1, 10))
    value = raw * {0: Fraction(1, 10), 1: Fraction(1), 0xFFFE: Fraction(1, 1000)}[factor]
    assert codec.decode(codec.encode(value, factor, most=value), factor) == value


@given(
    st.floats(width=32, min_value=-1024, max_value=1024),
    st.fractions(-9, 9, max_denominator=10**6).filter(bool),
    st.integers(-10, 1),
)
def test_decoding_is_exact(raw, scale, exponent):
    value = Codec("float32", scale=scale).decode(float_words(raw), exponent % 0x10000)
    assert value == Fraction(raw) * scale * Fraction(10) ** exponent


def test_the_ends_of_the_plausible_range_are_good():
    point = Point(
        device="d", table="input", type="int16", address=0, scale=0.1, plausible=[0.1, 0.3]
    )
    assert [point.codec.decode((raw,)) for raw in (1, 3)] == [Fraction("0.1"), Fraction("0.3")]


def test_a_setpoint_is_not_rounded_up_past_the_limit():
    assert Codec("uint16").encode(Fraction("10.6"), most=Fraction(11)) == (11,)
    assert Codec("uint16").encode(Fraction("10.6"), most=Fraction("10.6")) == (10,)


@pytest.mark.parametrize(
    ("codec", "words", "factor", "reason"),
    [
        (Codec("float32"), (0x7FC0, 0), 0, "NaN"),
        (Codec("float32"), (0xFF80, 0), 0, "infinity"),
        (Codec("float32"), (0x7F7F, 0xFFFF), 0, "beyond 100,000"),
        (Codec("int16"), (5,), 0x8000, "scale factor is -32768"),
        (Codec("int16", missing={sentinel("int16", 0x8000)}), (0x8000,), 0, "missing"),
        (Codec("float32", missing={sentinel("float32", 0.1)}), (0x3DCC, 0xCCCD), 0, "missing"),
    ],
)
def test_bad_values(codec, words, factor, reason):
    with pytest.raises(BadValueError, match=reason):
        codec.decode(words, factor)


@pytest.mark.parametrize(
    ("others", "sent_out_kw"),
    [
        ({}, 10_001),
        ({"auxiliary_mw": Fraction("0.0004")}, 10_000),
        ({"auxiliary_mw": Fraction(1), "sent_out_mw": Fraction(0)}, 0),
        ({"auxiliary_mw": Bad("dead")}, None),
        ({"auxiliary_mw": Fraction(-100_000)}, None),
        ({"auxiliary_mw": Fraction(1), "sent_out_mw": Bad("dead")}, None),
    ],
)
def test_sent_out_power(others, sent_out_kw):
    sample = make_sample(0, {"terminal_mw": Fraction("10.0005"), **others})
    assert (sample.sent_out_kw if sample.HasField("sent_out_kw") else None) == sent_out_kw
    assert len(sample.faults) == (sent_out_kw is None)
