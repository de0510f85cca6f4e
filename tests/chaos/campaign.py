"""A whole run: start the market, work it while a script does harm, drain it, gather evidence."""

import asyncio
import random
from contextlib import asynccontextmanager

from tests.chaos.evidence import gather, real_ms
from tests.chaos.layout import CAPACITY_MW, SITE_OF
from tests.chaos.market import COORDINATORS, StuckError, running_market
from wem_proto.market_time import INTERVAL_MS

_INSTRUCT_SECONDS = 1.2


async def _operate(market, seed):
    chance = random.Random(seed)
    # Odd, and so unlike any target of the merit order's own.
    targets_kw = range(2001, CAPACITY_MW * 1000, 2)
    async with asyncio.TaskGroup() as calls:
        for kw in chance.sample(targets_kw, len(targets_kw)):
            code, order = chance.choice([*SITE_OF]), chance.sample(COORDINATORS, 2)
            calls.create_task(market.instruct(code, kw, order))
            await asyncio.sleep(chance.uniform(0, 2 * _INSTRUCT_SECONDS))


async def _supervise(market):
    while True:
        market.revive()
        await asyncio.sleep(1)


@asynccontextmanager
async def _meanwhile(work):
    async with asyncio.TaskGroup() as group:
        task = group.create_task(work)
        yield
        task.cancel()


async def settlement(market):
    """Waits for the first, which may itself wait for the next interval's readings."""
    until_ms = market.pace.true_ms() + 4 * INTERVAL_MS
    while market.pace.true_ms() < until_ms:
        if any("Settled" in market.processes[name].said() for name in COORDINATORS):
            return
        await asyncio.sleep(0.2)


async def campaign(folder, script, seed, **settings):
    """`script` is given the market, and heals whatever it does."""
    async with running_market(folder, **settings) as market:
        try:
            async with _meanwhile(_supervise(market)):
                await market.whole()
                async with _meanwhile(_operate(market, seed)):
                    await script(market)
                await market.drain()
            await market.stop_and_verify()
        except* StuckError as stuck:
            while isinstance(stuck, ExceptionGroup):
                stuck = stuck.exceptions[0]
            market.notes.failures.append(str(stuck))
            market.notes.end_ms = market.notes.end_ms or real_ms()
        market.kill_all()
        return gather(market)
