import asyncio
import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.commissioning.profiles import SIMULATED
from edge_agent.commissioning.toml_text import assignment
from edge_agent.site import load_connected_site, load_site
from tests.edge_agent.device import FakeDevice, float_words
from tests.support import free_port


def init(profile, port, *more, facility="G1"):
    where = ("--host", "127.0.0.1", "--port", port)
    return "init", "site.toml", "--profile", profile, "--facility", facility, *where, *more


async def values(wem_edge):
    points = (await wem_edge("read", "site.toml", "--json")).json["G1"]
    return points["terminal_mw"]["value"], points["frequency_hz"]["value"]


def put_chain(device, base, *models, end=(0xFFFF, 0)):
    words = [0x5375, 0x6E53, 1, 65, *[0] * 65]
    for number, length, values in models:
        words += [number, length, *(values.get(at, 0) & 0xFFFF for at in range(2, 2 + length))]
    device.put("holding", base, [*words, *end])


INVERTER = {14: 12345, 15: 2, 16: 49_980, 17: -3}
METER = {18: -2500, 22: 3, 16: 5001, 17: -2}


@pytest.mark.parametrize("profile", SIMULATED)
async def test_each_profile_reads_the_simulator(wem_edge, bench, profile):
    assert (await wem_edge(*init(profile, await bench(profile)))).status == 0
    assert await values(wem_edge) == pytest.approx((42, 50), abs=0.06)
    assert ("open drivers" in Path("site.toml").read_text()) == (profile != "simulator")


@pytest.mark.parametrize(
    ("profile", "table", "power", "raw", "frequency"),
    [
        ("eastron-sdm630", "input", 52, 1.5e6, 70),
        ("schneider-pm5100", "holding", 3059, 1500, 3109),
        ("schneider-iem3000", "holding", 3059, 1500, 3109),
        ("janitza-umg96rm-e", "holding", 19026, 1.5e6, 19050),
    ],
)
async def test_a_reversed_meter(wem_edge, device, profile, table, power, raw, frequency):
    device.put(table, power, float_words(-raw))
    device.put(table, frequency, float_words(49.5))
    await wem_edge(*init(profile, device.port, "--export-sign", "negative"))
    assert not device.requests
    assert await values(wem_edge) == (1.5, 49.5)


@pytest.mark.parametrize(
    ("framing", "base", "inverter", "meter"),
    [("tcp", 40000, 103, 203), ("rtu_over_tcp", 0, 101, 201), ("tcp", 50000, 102, 204)],
)
async def test_sunspec_discovery(wem_edge, framing, base, inverter, meter):
    async with FakeDevice(framing) as device:
        put_chain(device, base, (120, 26, {}), (inverter, 50, INVERTER), (meter, 105, METER))
        for kind, expected in (("inverter", (1.2345, 49.98)), ("meter", (2.5, 50.01))):
            await wem_edge(*init(f"sunspec-{kind}", device.port, "--framing", framing))
            assert await values(wem_edge) == expected
            Path("site.toml").unlink()
        assert not device.writes


async def test_sunspec_sentinels_and_a_second_model(wem_edge, device):
    night = {14: 0x8000, 16: 0xFFFF, 17: -3}
    put_chain(device, 40000, (103, 50, night), (103, 50, INVERTER), end=())
    done = await wem_edge(*init("sunspec-inverter", device.port))
    assert "The first is in use" in done.out
    assert '# terminal_mw = { device = "meter", table = "holding", address = 40135' in (
        Path("site.toml").read_text()
    )
    assert await values(wem_edge) == (None, None)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([(203, 105, METER)], "Its models are: 1, 203. Use --profile sunspec-meter"),
        ([(113, 60, {})], "`wem-edge probe`"),
        ([(103, 4, {})], "no SunSpec inverter"),
        ([(7, 0, {})] * 500, "the chain has no end"),
        (None, "No SunSpec marker"),
    ],
)
async def test_failed_discovery_leaves_no_file(wem_edge, device, models, message):
    if models:
        put_chain(device, 40000, *models)
    done = await wem_edge(*init("sunspec-inverter", device.port))
    assert (done.status, Path("site.toml").exists()) == (1, False)
    assert message in done.err
    assert len(device.requests) <= 101


async def test_sunspec_over_a_serial_port(wem_edge):
    ours, theirs = os.openpty()
    async with FakeDevice("rtu_over_tcp") as device:
        put_chain(device, 40000, (103, 50, INVERTER))
        reader, writer = await asyncio.open_connection("127.0.0.1", device.port)

        async def relay():
            while reply := await reader.read(256):
                os.write(ours, reply)

        loop, replies = asyncio.get_running_loop(), asyncio.create_task(relay())
        loop.add_reader(ours, lambda: writer.write(os.read(ours, 256)))
        try:
            serial = ("--port", os.ttyname(theirs), "--baud", 19200, "--parity", "n")
            await wem_edge(*init("sunspec-inverter", 0)[:6], *serial)
            assert await values(wem_edge) == (1.2345, 49.98)
        finally:
            loop.remove_reader(ours)
            replies.cancel()
            writer.close()
            os.close(ours)
            os.close(theirs)
    assert load_site(Path("site.toml")).devices["meter"].baud == 19200


async def test_it_never_overwrites(wem_edge):
    Path("site.toml").write_text("mine")
    done = await wem_edge(*init("simulator", free_port()))
    assert (done.status, Path("site.toml").read_text()) == (2, "mine")
    assert "already exists" in done.err


async def test_text_stays_text_and_paths_follow_the_file(wem_edge):
    code, folder = 'G"1] #\\ é.x', 'keys" \\'
    Path("etc").mkdir()
    standby = ("--coordinator", "127.0.0.1:1", "--coordinator", "127.0.0.1:2")
    options = init("simulator", free_port(), "--credentials", folder, *standby, facility=code)
    await wem_edge("init", "etc/site.toml", *options[2:])
    site = load_connected_site(Path("etc/site.toml"))
    assert list(site.facilities) == [code]
    assert site.coordinator.credentials == f"../{folder}"
    assert site.coordinator.address == ["127.0.0.1:1", "127.0.0.1:2"]


@given(st.text(), st.text() | st.floats(allow_nan=False) | st.lists(st.integers()))
def test_any_value_reads_back(key, value):
    assert tomllib.loads(assignment(key, {key: value})) == {key: {key: value}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (init("eastron-sdm63", 1), "did you mean eastron-sdm630?"),
        (init("other", 70000), "1 to 65535"),
        (init("other", "/dev/ttyUSB0"), "has no host"),
        (init("other", 1)[:6], "--host ADDRESS"),
        (init("other", 1, "--coordinator", "nowhere"), "HOST:PORT"),
        (init("other", 1, facility="G1\n[x]"), "printable"),
        (("init", "no/site.toml", *init("other", 1)[2:]), "Cannot write"),
    ],
)
async def test_bad_options(wem_edge, options, message):
    done = await wem_edge(*options)
    assert (done.status, list(Path().iterdir())) == (2, [])
    assert message in done.err


async def test_profiles_are_listed_and_documented(wem_edge):
    manual = (Path(__file__).parents[3] / "docs" / "commissioning.md").read_text()
    table = (await wem_edge("profiles")).out
    listed = [row["profile"] for row in (await wem_edge("profiles", "--json")).json]
    assert listed == [*SIMULATED, "other"]
    assert all(name in table and f"`{name}`" in manual for name in listed)
