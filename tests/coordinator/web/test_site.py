"""The website, over plain HTTP requests."""

import asyncio
import csv
import json
import ssl
from dataclasses import replace
from http.client import HTTPConnection, HTTPSConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from coordinator.home import Home
from coordinator.identity.roles import Identity
from coordinator.live.access.roster import Admission, Roster
from coordinator.live.access.sign_ins import LINK_SECONDS, SESSION_SECONDS, SignIns
from coordinator.web import charts, lanes, public
from tests.support import free_port
from wem_proto.control_room_pb2 import IssueAdvisoryRequest
from wem_proto.identities_pb2 import SignInRequest


async def link_for(user):
    return (await user.ask("SignIn", SignInRequest()))["sign_in"][0]["link"]


async def get(url, cookie="", method="GET", tls=None):
    def fetch():
        parts = urlsplit(url)
        server = HTTPSConnection(parts.netloc, context=tls) if tls else HTTPConnection(parts.netloc)
        server.request(method, f"{parts.path}?{parts.query}", headers={"Cookie": cookie})
        answer = server.getresponse()
        found = SimpleNamespace(
            status=answer.status, headers=answer.headers, text=answer.read().decode()
        )
        server.close()
        return found

    return await asyncio.to_thread(fetch)


async def cookie_for(user):
    return (await get(await link_for(user))).headers["set-cookie"].split(";")[0]


async def test_the_public_sees_prices_and_no_names(live, site):
    await live.tick("09:15")
    await site.answer(*(await site.instructions(2)).values())
    await live.tick("10:00")
    await site.summarise("09:30", COAL=180, GAS=30, WIND=60)
    await live.tick()
    await live.ask("IssueAdvisory", IssueAdvisoryRequest(type="Z", text="=1+1"))
    # Signing in adds nothing to what is public.
    cookie = await cookie_for(live)
    paths = ["", *(f"data/{name}.{form}" for name in public.DOWNLOADS for form in ("csv", "json"))]
    found = {path: await get(live.url + path, cookie) for path in paths}
    for path, answer in found.items():
        assert answer.status == 200, path
        assert not [
            name for name in ("COAL", "GAS", "WIND", "ALPHA", "BETA") if name in answer.text
        ]
    assert '<td class="number">120.00</td>' in found[""].text
    curve = json.loads(found["data/supply-curve.json"].text)
    assert [(row["price"], row["quantity_mw"]) for row in curve] == [
        (-50, 100),
        (-20, 60),
        (30, 150),
        (120, 50),
    ]
    [price] = csv.DictReader(found["data/prices.csv"].text.splitlines())
    assert (price["price"], price["rdq_mw"]) == ("30.00", "270.000")
    assert ",'=1+1" in found["data/advisories.csv"].text
    assert "never dispatched" in (await get(f"{live.url}?interval=2026-03-01T09:00")).text
    for path, status in (("?day=<b>", 400), ("data/offers.csv", 404), ("static/..", 404)):
        answer = await get(live.url + path)
        assert (answer.status, "<b>" in answer.text) == (status, False)
    assert (await get(live.url, method="POST")).status == 405


async def test_each_role_gets_what_the_api_gives_it(live, site):
    await live.tick("09:15")
    await site.answer(*(await site.instructions(2)).values())
    for time in ("09:31:00", "09:31:10", "09:35:00"):
        await live.tick(time)
        await site.read(GAS=40)
    users = {
        "dispatcher": await live.user("desk", "dispatcher"),
        "beta": await live.user("beta", "participant", participant="BETA"),
        "alpha": await live.user("alpha", "participant", participant="ALPHA"),
        "export": await live.user("job", "export"),
    }
    cookies = {name: await cookie_for(user) for name, user in users.items()} | {"nobody": ""}
    paths = "control-room", "participant", "facility/GAS"
    found = {
        n: [await get(live.url + path, cookie) for path in paths] for n, cookie in cookies.items()
    }
    assert {name: [each.status for each in answers] for name, answers in found.items()} == {
        "dispatcher": [200, 403, 200],
        "beta": [403, 200, 200],
        "alpha": [403, 200, 400],
        "export": [403, 403, 403],
        "nobody": [401, 401, 401],
    }
    assert ["120.00" in found[name][2].text for name in ("beta", "dispatcher")] == [True, False]
    history = await users["beta"].listed("GetHistory", "history", facility="GAS")
    assert [(row["time"][11:19], row["output_mw"]) for row in history] == [
        ("09:31:00", 40),
        ("09:31:10", 40),
        ("09:31:20", None),
        ("09:35:00", 40),
    ]
    [told] = await live.listed("ListInstructions", "instructions", facility="GAS")
    assert (history[-1]["path_mw"], history[-1]["tolerance_mw"]) == (
        max(16, min(64, told["target_mw"])),
        6,
    )

    await get(link := await link_for(live))
    assert (await get(link)).status == 401
    await get(f"{live.url}sign-out", cookies["beta"], "POST")
    assert (await get(f"{live.url}participant", cookies["beta"])).status == 401


async def test_an_empty_market_over_tls(live, monkeypatch):
    webs = "127.0.0.2:80", "[::1]:80", "localhost:80", "0.0.0.0:80", "market.example:80"
    assert [replace(live.home, web=web).web_is_tls for web in webs] == [False] * 3 + [True] * 2
    # As if it were not on loopback, which a test never leaves.
    monkeypatch.setattr(Home, "web_is_tls", True)
    live.home = replace(live.home, web=f"127.0.0.1:{free_port()}")
    await live.restart()
    tls = ssl.create_default_context(cafile=live.home.user_folder / "ca.pem")
    assert "There are no prices yet" in (await get(live.home.web_url(""), tls=tls)).text
    cookie = (await get(await link_for(live), tls=tls)).headers["set-cookie"]
    assert {"HttpOnly", "Secure"} <= set(cookie.split("; "))
    room = await get(f"{live.home.web_url('')}control-room", cookie.split(";")[0], tls=tls)
    assert "No facility is registered" in room.text


def test_links_and_sessions_lapse():
    roster, now, user = Roster(), [0], Identity("desk", frozenset(), (), "abc")
    roster.admissions["abc"] = Admission(user)
    sign_ins = SignIns(roster, lambda: now[0])
    late, session = sign_ins.new_link(user), sign_ins.open_session(sign_ins.new_link(user))
    now[0] = LINK_SECONDS
    assert (sign_ins.open_session(late), sign_ins.user(session)) == (None, user)
    now[0] = SESSION_SECONDS
    assert sign_ins.user(session) is None


async def test_those_who_want_the_same_share_one_answer():
    lane, made = lanes.Lane(), []

    async def make():
        made.append(len(made))
        return made[-1], 0

    assert await asyncio.gather(*(lane.answer(key, make) for key in "aaba")) == [0, 0, 1, 0]
    many = await asyncio.gather(*(lane.answer(n, make) for n in range(101)), return_exceptions=True)
    with pytest.raises(lanes.LimitError):
        raise many[-1]


def test_a_chart_does_not_bridge_a_gap():
    rows = [
        {"interval": f"2026-03-02T{t}:00+08:00", "price": 5} for t in ("09:00", "09:30", "11:00")
    ]
    [trace] = charts.prices(rows, [])["data"]
    assert [x and x[11:16] for x in trace["x"]] == [
        "09:00",
        "09:30",
        "10:00",
        None,
        "11:00",
        "11:30",
        None,
    ]


def test_a_run_of_like_advisories_is_shown_once():
    spans = [("H", 2, 3), ("H", 1, 2), ("B", 3, 4), ("H", 3, 4), ("H", 5, None)]
    rows = [{"type": kind, "text": "", "from": a, "until": b} for kind, a, b in spans]
    shown = [(row["type"], row["from"], row["until"]) for row in public.joined(rows)]
    assert shown == [("H", 1, 4), ("B", 3, 4), ("H", 5, None)]
