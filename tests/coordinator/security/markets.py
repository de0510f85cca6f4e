"""Small markets described plainly, and their way through the engine."""

import random
from dataclasses import dataclass, field, replace

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.case.security import layouts as security
from coordinator.rules.settings import Settings
from coordinator.tables.table import Table
from core_ext import NONE
from wem_proto.market_time import DAY_MS, INTERVAL_MS

START_MS = 19_800 * DAY_MS
PPM = 10**6


@dataclass
class Unit:
    code: str
    pairs: list  # of (cents, kW), cheapest first
    capacity: int
    ramp: int | None = None  # kW a minute
    soi: int | None = None
    least: int = 0
    minutes: int = 0
    held: int | None = None
    contract: int = 0
    spinning: int = 0
    rejection: int = 0
    ready: int = 0
    unreliable: bool = False
    available: int | None = None


@dataclass
class Market:
    units: list  # in the order of their codes, and of their random numbers
    demands: list
    constraints: list = field(default_factory=list)  # of (ppm for each unit, limit)
    rejection: int = 0
    emergency: bool = False

    def case(self, first=0):
        units, times = self.units, [START_MS + n * INTERVAL_MS for n in range(len(self.demands))]

        def each_interval(layout, name, values):
            given = [(u.code, v) for u, v in zip(units, values, strict=True) if v is not None]
            return table(
                layout, f"interval_ms facility {name}", ((t, *g) for t in times for g in given)
            )

        facilities = table(
            layouts.FACILITIES,
            "facility participant type capacity_kw ramp_up_kw_per_min ramp_down_kw_per_min "
            "min_generation_kw min_response_minutes spinning_reserve_kw load_rejection_kw "
            "ready_reserve_kw",
            (
                (u.code, "P", 0, u.capacity, *[u.ramp or NONE] * 2, u.least, u.minutes)  # noqa: RUF005
                + (u.spinning, u.rejection, u.ready)
                for u in units
            ),
        )
        terms = (
            (f"C{n:02}", unit.code, ppm, limit)
            for n, (ppms, limit) in enumerate(self.constraints)
            for unit, ppm in zip(units, ppms, strict=True)
        )
        offers = ((u.code, *pair) for u in units for pair in u.pairs)
        days = sorted({time // DAY_MS * DAY_MS for time in times})
        numbers = ((day, u.code, n) for day in days for n, u in enumerate(units))
        sois = ((times[first], u.code, u.soi) for u in units if u.soi is not None)
        tables = [
            facilities,
            table(layouts.OFFERS, "facility price_cents quantity_kw", offers),
            table(layouts.RANDOM_NUMBERS, "trading_day_ms facility number", numbers),
            Table.of(layouts.DEMAND, interval_ms=times[first:], rdq_kw=self.demands[first:]),
            table(layouts.SOI, "interval_ms facility soi_kw", sois),
            each_interval(layouts.HELD, "target_kw", [u.held for u in units]),
            each_interval(layouts.AVAILABILITY, "available_kw", [u.available for u in units]),
            each_interval(layouts.SERVICES, "unreliable", [u.unreliable or None for u in units]),
            table(security.CONSTRAINTS, "label facility coefficient_ppm limit_kw", terms),
            table(
                security.NETWORK_CONTRACTS,
                "facility contract_kw",
                ((u.code, u.contract) for u in units),
            ),
            table(
                security.OPERATING_STATES,
                "interval_ms state",
                ((t, 2 * self.emergency) for t in times),
            ),
        ]
        return Case(Settings(load_rejection_mw=f"{self.rejection / 1000:.3f}"), tables)

    def results(self, first=0):
        """Decided 15 minutes before the market's first interval."""
        return engine.whole_results(self.case(first), planned_ms=START_MS - 15 * 60_000)

    def targets(self, results):
        return results[layouts.DISPATCH]["target_kw"].reshape(-1, len(self.units)).tolist()


def table(layout, fields, rows):
    columns = list(zip(*rows, strict=True))
    return Table.of(layout, **dict(zip(fields.split(), columns, strict=True)) if columns else {})


def random_market(seed, step, coefficients, reserves=False):
    """Every quantity is a few steps. Prices tie often."""
    draw = random.Random(seed)

    def sometimes(chance, low, high, otherwise=0):
        return draw.randint(low, high) * step if draw.random() < chance else otherwise

    units = []
    for code in "ABCD"[: draw.randint(3, 4)]:
        prices = sorted(draw.choices([-500, 1000, 1000, 1001, 3000], k=draw.randint(1, 2)))
        pairs = [(price, draw.randint(1, 3) * step) for price in prices]
        unit = Unit(code, pairs, sum(kw for _, kw in pairs) + sometimes(0.3, 1, 2))
        if step % 30 == 0 and draw.random() < 0.4:
            unit.ramp, unit.soi = draw.randint(1, 2) * step // 30, sometimes(0.8, 0, 4, None)
        unit.least, unit.contract = sometimes(0.5, 2, 4), sometimes(0.25, 1, 3)
        unit.held, unit.available = sometimes(0.06, 0, 3, None), sometimes(0.1, 0, 4, None)
        unit.minutes = draw.choice([0] * 7 + [5, 15, 20])
        if reserves:
            unit.spinning, unit.rejection = sometimes(0.6, 1, 4), sometimes(0.3, 1, 3)
            unit.ready, unit.unreliable = sometimes(0.3, 1, 3), draw.random() < 0.08
        units.append(unit)
    constraints = [
        ([draw.choice(coefficients) for _ in units], draw.randint(-1, 5) * step)
        for _ in range(draw.randint(0 if reserves else 1, 2))
    ]
    if seed % 5 == 4:  # two that differ only in their random numbers
        units[1] = replace(units[0], code="B")
        for ppms, _ in constraints:
            ppms[1] = ppms[0]
    demands = [draw.randint(2, 9) * step for _ in range(2)]
    return Market(units, demands, constraints, sometimes(0.8, 1, 3), draw.random() < 0.1)
