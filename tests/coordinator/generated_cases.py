"""Made-up case folders: valid, and as awkward as the rules allow."""

import csv
from dataclasses import asdict, replace
from datetime import UTC, datetime
from fractions import Fraction

from tests.reference.folder import HALF_HOUR, MARKET_TIME, trading_day
from tests.reference.market import CENT, THOUSANDTH, ZERO, Settings, written
from tests.reference.settlement import tolerance_mwh
from tests.strategies import PARTICIPANTS

HEADERS = {
    "facilities": "facility participant type capacity_mw loss_factor ramp_up_mw_per_min "
    "ramp_down_mw_per_min fuel standing effective_from",
    "price_limits": "effective_from min_price max_price alt_max_price",
    "offers": "interval facility effective_from price quantity_mw",
    "random_numbers": "trading_day facility number",
    "demand": "interval rdq_mw",
    "non_scheduled_forecasts": "interval facility eoi_mw",
    "services": "interval facility lfas_up_mw lfas_down_mw other_as",
    "availability": "interval facility available_mw",
    "scada": "interval facility energy_mwh eoi_mw unconstrained_mwh spinning_response_mwh "
    "rejection_response_mwh",
    "soi": "interval facility soi_mw",
    "instructions": "interval facility target_mw instructed_mwh compliant",
    "positions": "interval participant ncp_mwh consumption_mwh",
}
NEW_TRADING_DAY = datetime(2024, 3, 1, 8, tzinfo=MARKET_TIME)


class GeneratedCase:
    """`rows` has the rows of each table, as tuples in the order of its header."""

    def __init__(self, dice, size, length):
        self.dice = dice
        self.rows = {name: [] for name in HEADERS}
        self.settings = self.draw_settings()
        self.intervals = self.draw_intervals(length)
        self.types, self.owners, self.capacities_mw, self.joins = {}, {}, {}, {}
        self.has_instructions = dice.chance(0.5)
        for _ in range(size):
            self.add_balancing_facility()
        if dice.chance(0.3):
            self.widen_price_limits()
        self.add_random_numbers()
        demand_share, scada_share = dice.choice([(1, 1), (1, 0), (0, 1), (1, 0.4), (0.7, 0.7)])
        for interval in self.intervals:
            self.add_submissions(interval)
            if dice.chance(scada_share):
                self.add_outcome(interval)
            if dice.chance(demand_share) or not self.rows["scada"]:
                self.add("demand", interval, sum(dice.mw() for _ in range(dice.randint(0, size))))

    def add(self, table, *cells):
        self.rows[table].append(cells)

    def draw_settings(self):
        settings = replace(self.dice.settings(), seed=self.dice.randint(-5, 5))
        if self.dice.chance(0.7):
            return settings
        return replace(
            settings,
            settlement_tolerance_percent=Fraction("2.125"),
            settlement_tolerance_min_mwh=Fraction("0.75"),
            settlement_tolerance_max_mwh=Fraction(2),
        )

    def draw_intervals(self, length):
        """They have gaps, and most runs of them cross into a new Trading Day."""
        intervals = [NEW_TRADING_DAY - self.dice.randint(0, length) * HALF_HOUR]
        while len(intervals) < length:
            step = self.dice.choice([2, 48]) if self.dice.chance(0.15) else 1
            intervals.append(intervals[-1] + step * HALF_HOUR)
        return intervals

    def add_balancing_facility(self):
        dice = self.dice
        kind = dice.choice(["scheduled", "scheduled", "non_scheduled", "portfolio"])
        owner = dice.choice(PARTICIPANTS)
        if kind == "portfolio" and any(self.owners[name] == owner for name in self.of_type(kind)):
            kind = "scheduled"
        joins = dice.maybe(dice.choice(self.intervals), 0.15 if self.types else 0)
        name = self.register(kind, owner, joins)
        for _ in range(dice.choice([0, 1, 3]) if kind == "portfolio" else 0):
            self.register("portfolio_unit", owner, joins or self.later(joins, 0.1))
        if dice.chance(0.75):
            self.add_offer(name, None, None)
        if dice.chance(0.25):
            self.add_offer(name, None, dice.choice(self.intervals))

    def later(self, start, probability):
        """Perhaps an interval after `start`."""
        after = [interval for interval in self.intervals if start is None or interval > start]
        return self.dice.maybe(self.dice.choice(after), probability) if after else None

    def register(self, kind, owner, joins):
        dice = self.dice
        name = f"{dice.choice('AZaz')}_{len(self.types)}"
        self.types[name], self.owners[name], self.joins[name] = kind, owner, joins
        self.capacities_mw[name] = dice.capacity_mw()
        changes = self.later(joins, 0.2)
        for effective_from in [joins, changes] if changes else [joins]:
            self.add(
                "facilities",
                *(name, owner, kind, self.capacities_mw[name]),
                *(dice.maybe(dice.loss_factor(), 0.9), dice.ramp(), dice.ramp()),
                dice.choice([None, "non_liquid", "liquid"]),
                dice.choice([None, "meets", "conditional", "not_meeting"]),
                effective_from,
            )
        return name

    def of_type(self, *kinds, at=None):
        return [
            name
            for name, kind in self.types.items()
            if kind in kinds and not (at and self.joins[name] and at < self.joins[name])
        ]

    def balancing(self, at=None):
        return self.of_type("scheduled", "non_scheduled", "portfolio", at=at)

    def metered(self, at):
        units = self.of_type("portfolio_unit", at=at)
        by_unit = {self.owners[name] for name in units}
        whole = [n for n in self.of_type("portfolio", at=at) if self.owners[n] not in by_unit]
        return units + whole + self.of_type("scheduled", "non_scheduled", at=at)

    def widen_price_limits(self):
        """Only outwards, so that standing offers stay valid."""
        limits = self.settings.min_price - 5, self.settings.max_price + CENT, Fraction(600)
        self.add("price_limits", self.dice.choice(self.intervals), *limits)

    def add_random_numbers(self):
        """A day with none takes them from the seed."""
        names = self.balancing()
        for day in sorted({trading_day(interval) for interval in self.intervals}):
            if self.dice.chance(0.6):
                for name, n in zip(names, self.dice.sample(range(200), len(names)), strict=True):
                    self.add("random_numbers", day, name, Fraction(n, 8))

    def add_offer(self, name, interval, effective_from):
        kind, limits = self.types[name], self.settings
        always_liquid = all(r[7] == "liquid" for r in self.rows["facilities"] if r[0] == name)
        cap = limits.alt_max_price if always_liquid or kind == "portfolio" else limits.max_price
        most_pairs = 1 if kind == "non_scheduled" else 5
        for pair in self.dice.offer(limits, most_pairs, self.capacities_mw[name]):
            price = pair.price
            if not isinstance(price, str):
                price = max(limits.min_price, min(cap, price))
            self.add("offers", interval, name, effective_from, price, pair.mw)

    def add_submissions(self, interval):
        dice = self.dice
        for name in self.balancing(interval):
            if dice.chance(0.3):
                self.add_offer(name, interval, None)
            if dice.chance(0.5):
                up_mw, down_mw = (dice.choice([None, ZERO, THOUSANDTH]) for _ in range(2))
                self.add("services", interval, name, up_mw, down_mw, dice.maybe(dice.chance(0.7)))
            if self.types[name] != "non_scheduled" and dice.chance(0.2):
                self.add("availability", interval, name, dice.mw())
            if self.types[name] == "non_scheduled" and dice.chance(0.7):
                self.add("non_scheduled_forecasts", interval, name, dice.signed_mw())
        for name in self.metered(interval) if dice.chance(0.25) else []:
            if dice.chance(0.8):
                self.add("soi", interval, name, dice.signed_mw())

    def add_outcome(self, interval):
        dice = self.dice
        for name in self.metered(interval):
            self.add_reading(interval, name)
        for name in self.balancing(interval) if self.has_instructions else []:
            if dice.chance(0.8):
                told = dice.mw(), dice.maybe(dice.signed_mw(), 0.4), dice.maybe(dice.chance(0.7))
                self.add("instructions", interval, name, *told)
        usual_mwh = dice.maybe(dice.mw(), 0.7)
        for name in dice.sample(PARTICIPANTS, dice.randint(0, len(PARTICIPANTS))):
            consumption_mwh = dice.mw() if dice.chance(0.2) else usual_mwh
            self.add("positions", interval, name, dice.maybe(dice.signed_mw()), consumption_mwh)

    def add_reading(self, interval, name):
        dice = self.dice
        energy_mwh, estimate_mwh = dice.signed_mw(), None
        if self.types[name] == "non_scheduled":
            tolerance = tolerance_mwh(self.capacities_mw[name], self.settings)
            curtailed_mwh = dice.near(tolerance) if dice.chance(0.7) else dice.mw()
            estimate_mwh = dice.maybe(energy_mwh + curtailed_mwh, 0.85)
        responses_mwh = (dice.response_mwh() or None for _ in range(2))
        self.add(
            "scada", interval, name, energy_mwh, dice.signed_mw(), estimate_mwh, *responses_mwh
        )

    def shuffle(self):
        """Reorder the rows of every table, but keep each offer's pairs in their order."""
        offers = {}
        for row in self.rows["offers"]:
            offers.setdefault(row[:3], []).append(row)
        for rows in self.rows.values():
            self.dice.shuffle(rows)
        self.rows["offers"] = [offers[row[:3]].pop(0) for row in self.rows["offers"]]

    def write(self, folder):
        folder.mkdir()
        defaults = asdict(Settings())
        changed = {k: v for k, v in asdict(self.settings).items() if v != defaults[k]}
        toml = "".join(f"{key} = {self.text(value)}\n" for key, value in changed.items())
        (folder / "market.toml").write_text(toml)
        for name, rows in self.rows.items():
            if rows or name == "offers" or (name == "instructions" and self.has_instructions):
                with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file).writerows(
                        [HEADERS[name].split(), *(map(self.text, row) for row in rows)]
                    )
        return folder

    def text(self, cell):
        match cell:
            case None:
                return ""
            case bool():
                return str(cell).lower()
            case Fraction():
                return written(cell, 6).rstrip("0").rstrip(".")
            case datetime() if self.dice.chance(0.2):
                return cell.astimezone(UTC).isoformat()
            case datetime():
                return f"{cell:%Y-%m-%d %H:%M}"
        return str(cell)
