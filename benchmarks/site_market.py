"""A market of many facilities, run up to the present on a set clock, with its cycle timed."""

import asyncio
import time
from contextlib import contextmanager

from coordinator.api.limits import CALLS_A_SECOND
from coordinator.live.ingest import ingest
from tests.coordinator.live.harness import Live
from wem_proto.edge_pb2 import InstructionReport, Record, Upload
from wem_proto.identities_pb2 import EnrolSiteRequest
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, format_time, interval_of

PAIRS = 10


@contextmanager
def timed(what):
    started = time.perf_counter()
    yield
    print(f"{what}: {time.perf_counter() - started:.2f} s", flush=True)


def facilities(plants):
    header = "facility,participant,type,capacity_mw,ramp_up_mw_per_min,ramp_down_mw_per_min\n"
    return header + "".join(
        f"{p.code},OWNER_{n % 50},scheduled,{p.capacity_kw / 1000}"
        f"{f',{p.ramp_kw_per_min / 1000}' * 2}\n"
        for n, p in enumerate(plants)
    )


def offers(plants):
    """Each has a pair in every band of prices, so a tenth more demand moves them all."""
    return "facility,price,quantity_mw\n" + "".join(
        f"{p.code},{20 * pair + n % 1999 / 100:.2f},{p.capacity_kw // PAIRS / 1000}\n"
        for n, p in enumerate(plants)
        for pair in range(PAIRS)
    )


def demand(plants, first_ms, shares):
    capacity_mw = sum(p.capacity_kw for p in plants) / 1000
    return "interval,rdq_mw\n" + "".join(
        f"{format_time(first_ms + n * INTERVAL_MS)},{capacity_mw * share:.3f}\n"
        for n, share in enumerate(shares)
    )


async def enrol(client, plants):
    """One after another, through the API and within its limit on calls."""
    credentials, seconds = [], []
    for n, plant in enumerate(plants):
        request = EnrolSiteRequest(name=f"site-{n:04}", facilities=[plant.code])
        started = time.perf_counter()
        credentials.append((await client.certify(client.identities.EnrolSite, request))[1])
        seconds.append(time.perf_counter() - started)
        await asyncio.sleep(1 / CALLS_A_SECOND - seconds[-1])
    tenth = max(1, len(plants) // 10)
    first, last = (1000 * sum(part) / tenth for part in (seconds[:tenth], seconds[-tenth:]))
    print(f"enrolling a site: {first:.1f} ms for the first tenth, {last:.1f} ms for the last")
    return credentials


async def hear(market, plants, body_of):
    """A record from each site, as if it had come over its stream."""
    state, run = market.state, market.store.last_batch
    await asyncio.gather(
        *(
            ingest(
                market,
                state.identities[state.site_of[p.code]],
                Upload(run=run, records=[Record(sequence=1, facility=p.code, **body_of(p))]),
            )
            for p in plants
        )
    )


async def prepare(folder, plants, now_ms):
    """Returns a home whose last three intervals are dispatched, and each site's credentials."""
    live, first_ms = Live(folder), interval_of(now_ms) - 2 * INTERVAL_MS
    live.clock.time_ms = first_ms - 20 * MINUTE_MS
    await live.start()
    market, steps = live.market, live.cycle.steps

    def receipt(plant):
        told = market.state.instructions[plant.code][-1].instruction
        plant.output_kw = plant.target_kw = told.target_kw
        state = InstructionReport.RECEIVED
        return {"report": InstructionReport(term=told.term, number=told.number, state=state)}

    try:
        with timed("loading facilities, offers and two days of demand"):
            shares = [0.35, 0.55, *(0.45 + n % 7 / 1000 for n in range(96))]
            await live.load(
                facilities=facilities(plants),
                offers=offers(plants),
                demand=demand(plants, first_ms, shares),
            )
        credentials = await live.call(lambda client: enrol(client, plants))
        for n in range(3):
            interval_ms = first_ms + n * INTERVAL_MS
            live.clock.time_ms = interval_ms - 15 * MINUTE_MS
            if n == 2:
                await hear(market, plants, lambda p: {"summary": p.summary(first_ms)})
            for name in ("forecast", "dispatch", "settlement"):
                with timed(f"interval {n + 1}, {name}"):
                    await steps[name]()
            await hear(market, plants, receipt)
        assert live.rows("SELECT interval_ms FROM {prices}") == [(first_ms,)]
    finally:
        await live.stop()
    return live.home, credentials
