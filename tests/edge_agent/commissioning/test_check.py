import asyncio
import hashlib
import shutil
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import grpc
import pytest
from cryptography import x509
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.identity.authority import Authority, KeyPair
from edge_agent.commissioning.certificates import expiry_ms
from tests.edge_agent.device import float_words
from tests.support import free_port
from wem_proto import edge_pb2_grpc
from wem_proto.channel import SERVER_OPTIONS, server_credentials
from wem_proto.edge_pb2 import Welcome


class Market(edge_pb2_grpc.EdgeServicer):
    """It has no `Connect`, which a check must never need."""

    facilities, ahead_ms, enrolled, name = ("G1",), 0, True, "north"

    async def Check(self, request, context):
        if not self.enrolled:
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, "Not enrolled.")
        now_ms = time.time_ns() // 10**6 + self.ahead_ms
        return Welcome(site=self.name, facilities=self.facilities, term=1, time_ms=now_ms)


@asynccontextmanager
async def serving(authority):
    market, server = Market(), grpc.aio.server(options=SERVER_OPTIONS)
    edge_pb2_grpc.add_EdgeServicer_to_server(market, server)
    tls = server_credentials(authority.new_coordinator("127.0.0.1"))
    market.port = server.add_secure_port("127.0.0.1:0", tls)
    await server.start()
    try:
        yield market
    finally:
        await server.stop(None)


@pytest.fixture
async def market(authority):
    async with serving(authority) as market:
        yield market


@pytest.fixture
def check(wem_edge, market, device):
    """Gives the findings that are not passes, by subject."""

    async def call(*options, top="poll_seconds = 4", more="", ports=None, device_port=None):
        Path("site.toml").write_text(f"""{top}
            [coordinator]
            address = {[f"127.0.0.1:{port}" for port in ports or [market.port]]}
            credentials = "credentials"
            [devices.plc]
            host = "127.0.0.1"
            port = {device_port or device.port}
            timeout_seconds = 20
            [facilities.G1]
            terminal_mw = {{ device = "plc", table = "input", address = 0, type = "float32" }}
            {more}""")
        if options:
            return await wem_edge("check", "site.toml", *options)
        done = await wem_edge("check", "site.toml", "--json")
        found = {f["subject"]: f for f in done.json["findings"] if f["result"] in ("warn", "fail")}
        assert all(finding["remedy"] for finding in found.values())
        assert done.status == any(finding["result"] == "fail" for finding in found.values())
        return {s: f"{f['result']}: {f['detail']} / {f['remedy']}" for s, f in found.items()}

    return call


def point(name, address):
    return (
        f'{name} = {{ device = "plc", table = "input", address = {address}, type = "float32" }}\n'
    )


def certify(authority, days):
    keys = KeyPair.generate()
    certificate = authority.certify_client("site", keys.public_pem, timedelta(days=days))
    return replace(authority.credentials, certificate_pem=certificate, key_pem=keys.private_pem)


async def test_a_good_site_passes_untouched_and_keeps_a_report(check, device, market):
    market.name = "north\x1b[2J\npass"
    control = """max_mw = 100
        max_ramp_mw_per_min = 5
        setpoint_mw = { device = "plc", table = "holding", address = 100, type = "float32" }"""
    done = await check("--report", "report.txt", more=control)
    assert (done.status, Path("report.txt").read_text()) == (0, done.out)
    assert hashlib.sha256(Path("site.toml").read_bytes()).hexdigest() in done.out
    assert "pass  G1 terminal_mw: it reads 40\n" in done.out
    assert r"north\x1b[2J\npass" in done.out
    assert not device.writes
    assert not Path("state").exists()
    again = await check("--report", "report.txt")
    assert (again.status, Path("report.txt").read_text()) == (2, done.out)


async def test_points(check, device):
    device.put("input", 0, [*float_words(-40), *float_words(5000), *float_words(0)])
    more = point("frequency_hz", 2) + point("auxiliary_mw", 30)
    found = await check(more=more)
    assert found.keys() == {"G1 terminal_mw", "G1 frequency_hz", "G1 auxiliary_mw"}
    assert found["G1 terminal_mw"].startswith("warn: it reads -40, which is negative")
    assert found["G1 frequency_hz"].startswith("fail: it reads 5000, far from 50 Hz")
    assert "counts from 1" in found["G1 auxiliary_mw"]


async def test_a_point_that_is_bad_once(check, device):
    async def busy_once(request, reply):
        return bytes([0x84, 6]) if len(device.requests) == 3 else reply

    device.tamper = busy_once
    assert "fail: bad in 1 of 5 polls" in (await check())["G1 terminal_mw"]


async def test_a_dead_device_is_one_failure(check):
    found = await check(device_port=free_port())
    assert list(found) == ["device plc"]
    assert "fail: cannot connect" in found["device plc"]


async def test_a_device_too_slow_for_the_poll(check, device):
    async def slowly(request, reply):
        await asyncio.sleep(0.06)
        return reply

    device.tamper = slowly
    assert (await check(top="poll_seconds = 0.05"))["poll rate of plc"].startswith("fail")


@pytest.mark.parametrize(("ahead_ms", "expected"), [(40_000, "warn"), (-3_600_000, "fail")])
async def test_the_clock(check, market, ahead_ms, expected):
    market.ahead_ms = ahead_ms
    finding = (await check())["clock"]
    assert finding.startswith(expected)
    assert ("behind" in finding) == (ahead_ms > 0)


async def test_enrolment(check, market):
    market.facilities = ["G2"]
    found = await check()
    assert found["G1 enrolment"].startswith("fail: this site is enrolled only for G2")
    assert found["G2 enrolment"].startswith("warn")
    market.enrolled = False
    assert "new credentials" in (await check())[f"coordinator 127.0.0.1:{market.port}"]


async def test_a_coordinator_that_is_down_or_of_another_market(check, market):
    down = free_port()
    [alone] = (await check(ports=[down])).values()
    assert "`wem serve` is running" in alone
    [standby] = (await check(ports=[down, market.port])).values()
    assert standby.startswith("warn")
    async with serving(Authority.create()) as other:
        [foreign] = (await check(ports=[other.port])).values()
    assert "its market's" in foreign


@pytest.mark.parametrize(
    ("days", "start"), [(10.5, "warn: it expires in 10"), (-1, "fail: it exp")]
)
async def test_an_old_certificate(check, authority, days, start):
    shutil.rmtree("credentials")
    certify(authority, days).write(Path("credentials"))
    assert (await check())["certificate"].startswith(start)


async def test_the_key(check):
    key = Path("credentials/key.pem")
    key.chmod(0o644)
    assert "chmod 600 credentials/key.pem" in (await check())["key"]
    key.write_bytes(KeyPair.generate().private_pem)
    assert "do not belong together" in (await check())["credentials"]
    key.unlink()
    assert "key.pem" in (await check())["credentials"]


async def test_storage(check):
    Path("file").touch()
    top = 'poll_seconds = 4\nstate_dir = "file/state"\nkeep_days = 400\nspool_mib = '
    found = await check(top=f"{top}10")
    assert "file is not a folder" in found["state folder"]
    needed_mib = int(found["spool"].split("spool_mib to ")[1].split()[0])
    assert "spool" in await check(top=f"{top}{needed_mib - 1}")
    assert "spool" not in await check(top=f"{top}{needed_mib}")


@settings(max_examples=25)
@given(st.integers(-15_000, 40_000), st.integers(30, 400))
def test_expiry_agrees_with_cryptography(days, cut):
    pem = certify(Authority.create(), days).certificate_pem
    expected = x509.load_pem_x509_certificate(pem).not_valid_after_utc
    assert expiry_ms(pem.replace(b"\n", b"\r\n")) == expected.timestamp() * 1000
    with pytest.raises(ValueError, match="not found"):
        expiry_ms(pem[:cut])
