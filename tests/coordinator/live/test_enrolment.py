import asyncio
import os
import shutil

import pytest

from coordinator import WemError
from coordinator.api.server import serve
from coordinator.client import renew_in_place
from coordinator.home import Home
from coordinator.live.access.enrolment import recover_operator
from coordinator.store.facts import Sample
from tests.coordinator.live.credentials import (
    Code,
    channel_as,
    enrol_user,
    lasting,
    refusal,
    revoke,
    user_with,
    who,
)
from tests.coordinator.live.harness import FACILITIES, Site, User, at
from tests.support import free_port, run, until
from wem_proto import identities_pb2 as wire
from wem_proto.credentials import Credentials
from wem_proto.edge_pb2 import Hello
from wem_proto.edge_pb2_grpc import EdgeStub
from wem_proto.errors import InputError
from wem_proto.exports_pb2 import ExportSamplesRequest
from wem_proto.exports_pb2_grpc import ExportsStub
from wem_proto.identities_pb2_grpc import IdentitiesStub
from wem_proto.report_pb2 import TimeRange


async def renewed(live, name, by=None):
    folder, request = live.scratch(), wire.RenewRequest(name=name)
    await (by or live).call(lambda c: c.issue(c.identities.Renew, request, folder, ["a:1"]))
    return Credentials.read(folder / "user" if (folder / "user").exists() else folder)


async def listed(user):
    sections = await user.ask("ListIdentities", wire.ListIdentitiesRequest())
    return {name: {row["name"]: row for row in rows} for name, rows in sections.items()}


async def test_a_user_enrolled_by_command_works_from_a_private_home_of_their_own(live):
    await live.load(facilities=FACILITIES)
    out, nobody = live.scratch(), f"127.0.0.1:{free_port()}"
    done = await asyncio.to_thread(
        run, "wem", "enrol", "user", "trader", "--role", "participant", "--participant", "BETA",
        "--address", nobody, "--address", live.home.address, "--out", out,
        "--home", live.home.folder, umask=0,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert all(path.stat().st_mode & 0o077 == 0 for path in [out, *out.rglob("*")])
    expected = {"name": "trader", "participant": "BETA", "enrolled_by": "operator"}
    assert expected.items() < (await who(User(Home.read(out)))).items()
    with pytest.raises(InputError, match="not a coordinator's"):
        await serve(Home.read(out), live.clock)

    for settings, problem in [
        (f'format = 1\naddresses = ["{nobody}", "{nobody}"]', f"{nobody} is not running"),
        ('format = 2\naddresses = ["a:1"]', "has format 2"),
        ("format = 1\naddresses = []", "is empty"),
        ('format = 1\naddresses = "a"', "is not an address"),
    ]:
        (out / "settings.toml").write_text(settings)
        with pytest.raises(WemError, match=problem):
            await who(User(Home.read(out)))


async def test_wrong_enrolments_change_nothing(live, site):
    await live.load(positions="interval,participant,consumption_mwh\n2026-03-02T10:00,SHOP,5")
    await enrol_user(live, "buyer", "participant", participant="SHOP")
    await revoke(live, "buyer")
    before = live.market.store.last_batch
    for name, roles, fields, problem in [
        ("a", ["site"], {}, "not a user's role"),
        ("a", [], {}, "at least one role"),
        ("a", ["participant"], {}, "go together"),
        ("a", ["dispatcher"], {"participant": "BETA"}, "go together"),
        ("a", ["participant", "export"], {"participant": "BETA"}, "no other role"),
        ("a", ["participant"], {"participant": "BETTA"}, "no participant 'BETTA'.*BETA"),
        ("plant", ["export"], {"replace": True}, "name of a site"),
        ("Operator", ["export"], {}, "only in case"),
        ("operator ", ["export"], {}, "cannot be a name"),
        ("coordinator", ["export"], {}, "cannot be a name"),
        ("operator", ["export"], {}, "enrolled already"),
        ("operator", ["dispatcher"], {"replace": True}, "last market operator"),
    ]:
        with pytest.raises(InputError, match=problem):
            await enrol_user(live, name, *roles, **fields)
    for name, problem in [("other", "belongs to the site plant"), ("buyer", "name of a user")]:
        with pytest.raises(InputError, match=problem):
            await live.enrol(name, "GAS", replace=True)
    for name, problem in [("buyer", "has been revoked"), ("plnt", "Nobody is enrolled.*plant")]:
        with pytest.raises(InputError, match=problem):
            await renewed(live, name)
    with pytest.raises(InputError, match="not in PEM form"):
        await live.ask("Renew", wire.RenewRequest(public_key=b"key"))
    assert live.market.store.last_batch == before


async def test_a_site_streams_on_its_old_certificate_until_the_new_one_connects(live, site):
    mislaid, new = await renewed(live, "plant"), Site(live, await renewed(live, "plant"))
    await live.restart()
    await site.connect()
    assert await refusal(Site(live, mislaid).connect()) is Code.UNAUTHENTICATED
    await EdgeStub(channel_as(live, new.credentials)).Check(Hello())
    await site.read(COAL=1)

    await new.connect()
    assert await refusal(site.stream.read()) is Code.UNAUTHENTICATED
    await live.restart()
    assert await refusal(site.connect()) is Code.UNAUTHENTICATED
    assert list((await new.connect()).welcome.facilities) == ["COAL", "GAS", "WIND"]

    replaced = await live.enrol("plant", "COAL", replace=True)
    assert await refusal(new.stream.read()) is Code.UNAUTHENTICATED
    assert list((await replaced.connect()).welcome.facilities) == ["COAL"]


async def test_a_user_renews_in_place_and_is_never_locked_out(live, monkeypatch):
    user = await enrol_user(live, "job", "export")
    home, first = user.home, user.home.user()
    with pytest.raises(WemError, match="may not renew others"):
        await renewed(live, "operator", by=user)

    def fail(*_):
        raise OSError(5, "Input/output error")

    # Stopped before the new credentials are written, and again once they have ended the old.
    for owner, step in [(Credentials, "write"), (shutil, "rmtree")]:
        with monkeypatch.context() as patch:
            real = getattr(owner, step)
            patch.setattr(owner, step, lambda *a, r=real, **k: r(*a, **k) if k else fail())
            with pytest.raises(WemError, match="Cannot write"):
                await renew_in_place(home)
        assert (await who(user))["name"] == "job"
    assert (home.folder / "user.new").exists()
    with home.changing_user(), pytest.raises(WemError, match="Another command"):
        await renew_in_place(home)

    await renew_in_place(home)
    assert sorted(path.name for path in home.folder.iterdir()) == ["settings.toml", "user"]
    assert all(path.stat().st_mode & 0o077 == 0 for path in home.folder.rglob("*"))
    assert home.user().key_pem != first.key_pem
    assert (await who(user))["enrolled_by"] == "operator"
    with pytest.raises(WemError, match="revoked or replaced"):
        await who(user_with(live, first))


async def test_revoking_ends_streams_frees_facilities_and_survives_a_restart(live, site):
    samples = [Sample("COAL", n, 1, 1, None, None, None, None, "x" * 200) for n in range(30_000)]
    await live.market.commit("plant", samples)
    job, unused = await enrol_user(live, "job", "export"), await renewed(live, "plant")
    stub = ExportsStub(channel_as(live, job.home.user()))
    export = stub.ExportSamples(ExportSamplesRequest(facility="COAL"))
    parts = [await export.read(), await export.read()]

    async def read_on():
        while True:
            parts.append(await export.read())
            assert parts[-1], "the export ran to its end"

    await revoke(live, "job")
    await revoke(live, "plant")
    assert await refusal(read_on()) is Code.UNAUTHENTICATED
    assert sum(part.content.count(b"\n") for part in parts) < len(samples)
    assert await refusal(site.stream.read()) is Code.UNAUTHENTICATED

    await live.restart()
    for credentials in (site.credentials, unused):
        assert await refusal(Site(live, credentials).connect()) is Code.UNAUTHENTICATED
    await live.enrol("successor", "COAL")
    await enrol_user(live, "job", "export")
    with pytest.raises(WemError, match="revoked"):
        await who(job)
    shown = await listed(live)
    assert [list(rows) for rows in shown.values()] == [
        ["job", "operator"],
        ["successor"],
        ["plant"],
    ]
    assert shown["revoked"]["plant"]["revoked_by"] == "operator"


async def test_a_market_operator_always_remains(live):
    await lasting(live, "lapsed", "market_operator", seconds=-1)
    with pytest.raises(InputError, match="last market operator"):
        await revoke(live, "operator")
    second = await enrol_user(live, "second", "market_operator")
    lock = live.market.deciding()
    async with lock:
        attempts = [revoke(live, "second"), revoke(second, "operator")]
        both = asyncio.gather(*attempts, return_exceptions=True)
        await until(lambda: len(lock._waiters or ()) == 2)
    assert ["just been revoked" in str(outcome) for outcome in await both].count(True) == 1
    assert len(live.market.state.roster.revoked) == 1


async def test_expiry_is_foretold_and_ends_an_open_stream(live):
    await live.load(facilities=FACILITIES)
    await lasting(live, "soon", "export", days=29)
    await lasting(live, "later", "export", days=31)
    brief = await lasting(live, "brief", "export", seconds=4)
    site = Site(live, await lasting(live, "north", "site", facilities=("COAL",), seconds=4))
    connected = IdentitiesStub(channel_as(live, brief))
    await asyncio.gather(site.connect(), connected.WhoAmI(wire.WhoAmIRequest()))

    assert await refusal(site.stream.read()) is Code.UNAUTHENTICATED
    assert await refusal(connected.WhoAmI(wire.WhoAmIRequest())) is Code.UNAUTHENTICATED
    with pytest.raises(WemError, match="expired at"):
        await who(user_with(live, brief))
    states = {name: row["state"] for name, row in (await listed(live))["users"].items()}
    assert states == {"brief": "expired", "later": "valid", "operator": "valid", "soon": "expiring"}
    assert (await who(user_with(live, await renewed(live, "brief"))))["state"] == "valid"


async def test_recovery_needs_the_coordinator_stopped_and_goes_on_record(live):
    lost = user_with(live, live.home.user())
    shutil.rmtree(live.home.user_folder)
    done = await asyncio.to_thread(run, "wem", "identities", "recover", "--home", live.home.folder)
    assert (done.returncode, "in use" in done.stderr) == (1, True)
    await live.stop()
    recover_operator(live.home, os.getuid())
    await live.start()
    you = await who(live)
    assert (you["roles"], you["enrolled_by"]) == (
        "dispatcher market_operator",
        f"uid:{os.getuid()}",
    )
    with pytest.raises(WemError, match="revoked or replaced"):
        await who(lost)


async def test_the_audit_has_each_change_by_a_person_and_no_values(live, site):
    async def changes(**fields):
        rows = (await live.ask("ListChanges", wire.ListChangesRequest(**fields)))["changes"]
        assert all(list(row) == ["batch", "time", "author", "facts"] for row in rows)
        return [(row["time"][11:16], row["author"], row["facts"].split()) for row in rows]

    await site.read(COAL=80)
    await live.tick("09:05")
    second = await enrol_user(live, "second", "market_operator")
    assert await changes(author="second") == []
    await live.tick("09:10")
    await revoke(second, "plant")
    load, *rest = await changes()
    assert load[:2] == ("09:00", "operator")
    assert {"facilities", "offers"} <= set(load[2])
    assert rest == [
        ("09:00", "operator", ["enrolment"]),
        ("09:05", "operator", ["enrolment"]),
        ("09:10", "second", ["revocation"]),
    ]
    assert await changes(author="second") == rest[2:]
    assert await changes(range=TimeRange(from_ms=at("09:05"), until_ms=at("09:10"))) == rest[1:2]
    with pytest.raises(InputError, match=r"no user 'secnod'.*second"):
        await changes(author="secnod")
