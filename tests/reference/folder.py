"""Reads a well-formed case folder, and says what it holds for one interval."""

import csv
import hashlib
import tomllib
from collections import defaultdict
from dataclasses import fields, replace
from datetime import datetime, timedelta, timezone
from fractions import Fraction

from .market import ZERO, Facility, Instruction, Meter, Pair, Position, Settings

MARKET_TIME = timezone(timedelta(hours=8))
HALF_HOUR = timedelta(minutes=30)
ALWAYS = datetime.min.replace(tzinfo=MARKET_TIME)
PUBLISHED_COLUMNS = {
    "Trading Interval": "interval",
    "Facility Code": "facility",
    "Energy Generated (MWh)": "energy_mwh",
    "EOI Quantity (MW)": "eoi_mw",
}


def read_rows(path):
    """The rows of a CSV file, without their blank cells. A file that is absent has none."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {PUBLISHED_COLUMNS.get(column, column): cell for column, cell in row.items() if cell}
            for row in csv.DictReader(file)
        ]


def market_time(text):
    time = datetime.fromisoformat(text)
    return time.astimezone(MARKET_TIME) if time.tzinfo else time.replace(tzinfo=MARKET_TIME)


def trading_day(interval):
    return (interval - timedelta(hours=8)).date().isoformat()


def number(row, column, default=None):
    return Fraction(row[column]) if column in row else default


def effective_from(row):
    return market_time(row["effective_from"]) if "effective_from" in row else ALWAYS


def in_effect(rows, interval):
    """The rows that have taken effect by the interval, the latest last."""
    return sorted((row for row in rows if effective_from(row) <= interval), key=effective_from)


def by_interval(path, key):
    """Rows as table[interval][key]."""
    table = defaultdict(dict)
    for row in read_rows(path):
        table[market_time(row["interval"])][row.get(key)] = row
    return dict(table)


def read_settings(path):
    given = tomllib.loads(path.read_text(), parse_float=Fraction) if path.exists() else {}
    names = [field.name for field in fields(Settings)]
    return Settings(**{name: Fraction(given[name]) for name in names if name in given})


def read_offers(path):
    """Rows by facility and interval, which is None for the standing offers."""
    offers = defaultdict(list)
    for row in read_rows(path):
        interval = market_time(row["interval"]) if "interval" in row else None
        offers[row["facility"], interval].append(row)
    return dict(offers)


class Folder:
    def __init__(self, path):
        self.first_settings = read_settings(path / "market.toml")
        self.price_limits = read_rows(path / "price_limits.csv")
        self.standing_data = read_rows(path / "facilities.csv")
        self.offers = read_offers(path / "offers.csv")
        self.random_numbers = defaultdict(dict)
        for row in read_rows(path / "random_numbers.csv"):
            self.random_numbers[row["trading_day"]][row["facility"]] = Fraction(row["number"])
        self.demand = {
            market_time(row["interval"]): Fraction(row["rdq_mw"])
            for row in read_rows(path / "demand.csv")
        }
        self.forecasts = by_interval(path / "non_scheduled_forecasts.csv", "facility")
        self.services = by_interval(path / "services.csv", "facility")
        self.availability = by_interval(path / "availability.csv", "facility")
        self.scada = by_interval(path / "scada.csv", "facility")
        self.opening_soi = by_interval(path / "soi.csv", "facility")
        self.has_instructions = (path / "instructions.csv").exists()
        self.instructions = by_interval(path / "instructions.csv", "facility")
        self.position_rows = by_interval(path / "positions.csv", "participant")

    def settings(self, interval):
        settings = self.first_settings
        for row in in_effect(self.price_limits, interval):
            limits = {name: Fraction(row[name]) for name in row if name.endswith("_price")}
            settings = replace(settings, **limits)
        return settings

    def registered(self, interval):
        latest = {row["facility"]: row for row in in_effect(self.standing_data, interval)}
        return [latest[name] for name in sorted(latest)]

    def facilities(self, interval):
        """The balancing facilities, in the order of their names."""
        rows = self.registered(interval)
        return [self.facility(row, interval) for row in rows if row["type"] != "portfolio_unit"]

    def facility(self, row, interval):
        name = row["facility"]

        def row_in(table):
            return table.get(interval, {}).get(name, {})

        services = row_in(self.services)
        ramps = {} if row["type"] == "non_scheduled" else row
        metered = self.metered_by(row, interval)
        readings = self.scada.get(interval)
        return Facility(
            name=name,
            participant=row["participant"],
            type=row["type"],
            capacity_mw=number(row, "capacity_mw"),
            random_number=self.random_number(name, trading_day(interval)),
            loss_factor=loss_factor(row),
            ramp_up=number(ramps, "ramp_up_mw_per_min"),
            ramp_down=number(ramps, "ramp_down_mw_per_min"),
            liquid=row.get("fuel") == "liquid",
            standing=row.get("standing", "meets"),
            lfas_up=number(services, "lfas_up_mw", ZERO) > 0,
            lfas_down=number(services, "lfas_down_mw", ZERO) > 0,
            other_service=services.get("other_as") == "true",
            offer=self.offer(name, interval),
            available_mw=number(row_in(self.availability), "available_mw"),
            forecast_mw=number(row_in(self.forecasts), "eoi_mw"),
            soi_mw=self.soi_mw(metered, interval),
            meters=tuple(meter(m, readings[m["facility"]]) for m in metered) if readings else (),
            instruction=instruction(row_in(self.instructions)),
        )

    def random_number(self, name, day):
        if day in self.random_numbers:
            return self.random_numbers[day][name]
        text = f"{self.first_settings.seed}/{day}/{name}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest())

    def offer(self, name, interval):
        standing = in_effect(self.offers.get((name, None), []), interval)
        latest = [row for row in standing if effective_from(row) == effective_from(standing[-1])]
        return tuple(pair(row) for row in self.offers.get((name, interval), latest))

    def soi_mw(self, metered, interval):
        """None unless it is known for every one of the meters."""
        given = self.opening_soi.get(interval, {})
        before = self.scada.get(interval - HALF_HOUR, {})
        known = {name: number(row, "soi_mw") for name, row in given.items()}
        known |= {name: number(row, "eoi_mw") for name, row in before.items()}
        if any(row["facility"] not in known for row in metered):
            return None
        return sum(max(ZERO, known[row["facility"]]) for row in metered)

    def metered_by(self, row, interval):
        """A portfolio's units, if it has any, or else the facility itself."""
        units = [
            unit
            for unit in self.registered(interval)
            if row["type"] == "portfolio"
            and unit["type"] == "portfolio_unit"
            and unit["participant"] == row["participant"]
        ]
        return units or [row]

    def positions(self, interval):
        return {
            name: Position(number(row, "ncp_mwh", ZERO), number(row, "consumption_mwh", ZERO))
            for name, row in self.position_rows.get(interval, {}).items()
        }


def loss_factor(row):
    return Fraction(1) if row["type"] == "portfolio" else number(row, "loss_factor", Fraction(1))


def pair(row):
    price = row["price"] if row["price"] in ("MIN", "MAX") else number(row, "price")
    return Pair(price, number(row, "quantity_mw"))


def meter(standing_row, reading):
    return Meter(
        energy_mwh=number(reading, "energy_mwh"),
        eoi_mw=number(reading, "eoi_mw"),
        loss_factor=loss_factor(standing_row),
        spinning_mwh=number(reading, "spinning_response_mwh", ZERO),
        rejection_mwh=number(reading, "rejection_response_mwh", ZERO),
        unconstrained_mwh=number(reading, "unconstrained_mwh"),
    )


def instruction(row):
    if not row:
        return None
    compliant = row.get("compliant", "true") == "true"
    return Instruction(number(row, "target_mw"), number(row, "instructed_mwh"), compliant)
