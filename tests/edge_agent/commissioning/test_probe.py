import struct
from fractions import Fraction
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.commissioning import probe as probing
from edge_agent.commissioning.matching import Panel, Place, find_matches, places_near
from edge_agent.registers import Codec, NumberType, Order
from tests.edge_agent.device import float_words
from tests.support import free_port


@pytest.fixture
def probe(wem_edge, monkeypatch):
    monkeypatch.setattr(probing, "_PAUSE_SECONDS", 0)

    async def call(port, mw, address, *more, timeout=20):
        Path("site.toml").unlink(missing_ok=True)
        device = ("--host", "127.0.0.1", "--port", port, "--timeout-seconds", timeout)
        await wem_edge("init", "site.toml", "--profile", "other", "--facility", "G1", *device)
        return await wem_edge("probe", "site.toml", "--mw", mw, "--address", address, *more)

    return call


def shapes(done):
    points = [match["point"] for match in done.json["matches"]]
    return [(p["address"], p["type"], p.get("order"), p.get("scale")) for p in points]


@pytest.mark.parametrize(
    ("profile", "address"),
    [
        ("eastron-sdm630", "30053"),
        ("eastron-sdm630", "0x34"),
        ("schneider-pm5100", "3060"),
        ("schneider-pm5100", "403060"),
        ("schneider-pm5100", "4x3061"),
        ("janitza-umg96rm-e", "19026"),
        ("sunspec-inverter", "40085"),
        ("sunspec-meter", "40089"),
    ],
)
async def test_the_pasted_line_reads_the_panel(wem_edge, probe, bench, profile, address):
    done = await probe(await bench(profile), 42, address)
    line = done.out.splitlines()[-1]
    assert ("scale_factor_address" in line) == profile.startswith("sunspec")
    with Path("site.toml").open("a") as file:
        file.write(line)
    reading = (await wem_edge("read", "site.toml", "--json")).json["G1"]["terminal_mw"]
    assert reading["value"] == pytest.approx(42, abs=0.06)


async def test_a_second_output_settles_an_ambiguous_one(probe, device):
    device.put("holding", 200, [0, 12_000, 0, 0])
    done = await probe(device.port, 12, 40201, "--json")
    assert done.json["ambiguous"]
    assert "probe again" in done.json["notes"][0]
    assert shapes(done)[0] == (200, "int32", None, 0.001)
    assert (201, "int16", None, 0.001) in shapes(done)
    device.put("holding", 200, struct.unpack(">2H", struct.pack(">i", 90_000)))
    again = await probe(device.port, 90, 40201, "--json")
    assert set(shapes(again)) & set(shapes(done)) == {(200, "int32", None, 0.001)}
    assert {function for function, _, _ in device.requests} == {3, 4}


async def test_swapped_words_of_a_reversed_meter_among_empty_registers(probe, device):
    device.put("input", 296, [0] * 4 + [*float_words(-17_345.6)[::-1]] + [0] * 4)
    done = await probe(device.port, 17.3, 301, "--json")
    assert shapes(done)[0] == (300, "float32", "CDAB", -0.001)
    assert any("opposite sign" in note for note in done.json["notes"])


async def test_a_match_by_chance_does_not_last(probe, device):
    async def move_on(request, reply):
        if request == (3, 500, 1):
            device.put("holding", 500, [9000])
        return reply

    device.put("holding", 500, [4200])
    device.tamper = move_on
    done = await probe(device.port, 42, 500)
    assert done.status == 1
    assert "holding  500      0x2328  9000" in done.out
    assert "CT and VT" in done.out


async def test_a_device_that_gives_nothing(probe, device):
    async def silence(request, reply):
        return None

    assert "refused every register near 900" in (await probe(device.port, 1, 900)).err
    assert "cannot connect" in (await probe(free_port(), 1, 900)).err
    device.requests.clear()
    device.tamper = silence
    done = await probe(device.port, 1, 900, timeout=0.02)
    assert done.status == 1
    assert len(device.requests) <= 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1), "while the plant is generating"),
        (("nan", 1), "--mw should be"),
        ((1, "99999"), "not a register's address"),
        ((1, "fifty"), "not a register's address"),
        ((1, 1, "--device", "metre"), "did you mean meter?"),
        ((1, 1, "--tolerance-percent", 90), "at most 25"),
    ],
)
async def test_bad_options(probe, device, arguments, message):
    done = await probe(device.port, *arguments)
    assert (done.status, device.requests) == (2, [])
    assert message in done.err


@settings(max_examples=25)
@given(
    st.sampled_from(get_args(NumberType)),
    st.sampled_from(get_args(Order)),
    st.integers(1000, 30_000),
    st.integers(-2, 2),
    st.lists(st.integers(0, 0xFFFF), min_size=16, max_size=16),
)
def test_the_true_point_is_always_listed(kind, order, kw, shift, memory):
    mw, scale = Fraction(kw, 1000), Fraction(1, 1000)
    words = Codec(kind, order, scale).encode(mw, most=mw)
    memory[6 : 6 + len(words)] = words
    costs = places_near(str(6 + shift))[0]
    replies = {(p, n): [tuple(memory[p.address :][:n])] for p in costs for n in (1, 2, 4)}
    assert any(
        (m.place, m.scale, m.mw) == (Place("holding", 6), scale, float(mw))
        and m.type == kind.removeprefix("u")
        for m in find_matches(replies, costs, Panel(float(mw) * 1.01, 2))
    )
