import asyncio
from pathlib import Path

import grpc
import pytest

from coordinator import WemError
from coordinator.api import limits
from coordinator.api.limits import MIB, Allowance, usage_of
from tests.coordinator.live.credentials import Code, channel_as, refusal, who
from tests.coordinator.live.harness import FACILITIES, at, sample
from tests.support import until
from wem_proto.edge_pb2 import AgentMessage, Health
from wem_proto.identities_pb2 import ListIdentitiesRequest, WhoAmIRequest
from wem_proto.identities_pb2_grpc import IdentitiesStub
from wem_proto.report_pb2 import File
from wem_proto.trading_pb2 import LoadRequest
from wem_proto.trading_pb2_grpc import TradingStub

EXAMPLE = Path(__file__).parents[3] / "examples" / "small-market"


def test_an_allowance_refills_at_its_rate_up_to_its_burst():
    now = 0.0
    allowance = Allowance(10, 20, lambda: now)
    assert [allowance.take(n) for n in (15, 6, 5, 1)] == [True, False, True, False]
    now = 0.5
    assert [allowance.take(n) for n in (6, 5)] == [False, True]
    now = 100
    assert [allowance.borrow(n) for n in (20, 5, 5)] == [0, 0.5, 1]


async def test_a_site_cannot_send_a_large_message(site):
    for size_mib, problem in [(2, "site's message"), (5, "larger than max")]:
        message = AgentMessage(health=Health(troubles=["x" * size_mib * MIB]))
        # The refusal may come before the write is over, and then hides its reason.
        with pytest.raises(grpc.aio.AioRpcError, match=f"{problem}|StatusCode.INTERNAL"):
            await send(site, message)
        await (await site.connect()).read(COAL=1)


async def send(site, message):
    await site.stream.write(message)
    await site.stream.read()


async def test_a_load_comes_in_parts_and_only_a_whole_one_counts(live, monkeypatch):
    stub, before = TradingStub(channel_as(live, live.home.user())), live.market.store.last_batch
    start = LoadRequest(files=[File(path="facilities.csv", content=FACILITIES.encode())])
    assert await refusal(stub.Load([start])) is Code.INVALID_ARGUMENT
    more = LoadRequest(files=[File(path="offers.csv", content=bytes(3 * MIB))])
    call = stub.Load([start, *[more] * 22])
    assert await refusal(call) is Code.RESOURCE_EXHAUSTED
    assert live.market.store.last_batch == before

    with pytest.raises(WemError, match="takes the role market_operator"):
        await (await live.user("job", "export")).call(lambda c: c.load(EXAMPLE))

    monkeypatch.setattr("coordinator.client._PART_BYTES", 50)
    await live.load(facilities=FACILITIES)
    assert len((await live.status())["facilities"]) == 3


async def test_a_user_past_a_limit_is_refused_and_nobody_else_is(live, site):
    other = await live.user("other", "export")
    stub = IdentitiesStub(channel_as(live, live.home.user()))
    room = limits.MOST_RUNNING + limits.MOST_WAITING
    async with live.market.deciding():
        calls = [stub.ListIdentities(ListIdentitiesRequest()) for _ in range(room + 3)]
        await until(lambda: sum(call.done() for call in calls) == 3)
        await who(other)
        await site.read(COAL=1)
    codes = [await call.code() for call in calls]
    assert (codes.count(Code.OK), codes.count(Code.RESOURCE_EXHAUSTED)) == (room, 3)

    usage_of(live.market.state, "operator").calls.borrow(1000 * limits.CALLS_A_SECOND)
    assert await refusal(stub.WhoAmI(WhoAmIRequest())) is Code.RESOURCE_EXHAUSTED
    await who(other)


async def test_a_site_past_its_rate_is_slowed_and_still_gets_instructions(live, site):
    usage = usage_of(live.market.state, "plant")
    usage.messages.borrow(1000 * limits.MESSAGES_A_SECOND)
    live.clock.time_ms += 1
    uploading = asyncio.create_task(site.upload(sample("COAL", at("08:00"), 1)))
    await until(lambda: live.coordinator.links.of("plant").heard_ms == live.clock.time_ms)
    await live.instruct("GAS", 30, now=True)
    await until(lambda: [message for message in site.inbox if message.HasField("instruction")])
    assert not uploading.done()
    assert await live.samples("COAL") == []
    uploading.cancel()
