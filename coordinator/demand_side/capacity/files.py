"""Reading and checking the files of the capacity commands."""

from dataclasses import replace
from pathlib import Path

from coordinator.case.columns import FACILITY, POSITIVE, mw
from coordinator.case.model import Case
from coordinator.case.settings_file import read_values, validate
from coordinator.demand_side.capacity.fuel import Fuel
from coordinator.demand_side.capacity.offers import STATUSES, Offer
from coordinator.demand_side.capacity.reliability import Unit
from coordinator.demand_side.capacity.study import Inputs
from coordinator.demand_side.checks import check_demand_side
from coordinator.demand_side.layouts import PROGRAMMES, SYSTEM_DEMAND
from coordinator.demand_side.programmes import Programme, RuleSet
from coordinator.demand_side.register import Register
from coordinator.rules.settings import Settings
from coordinator.tables.files import read_bytes, read_file
from coordinator.tables.kinds import FLAG, Choice, Moment, Number, keyword
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import Column, Layout, Table
from core_ext import MAX_PRICE_CENTS, NONE
from wem_proto.market_time import DAY_MS, INTERVAL_MS

MOST_OFFERS, MOST_UNITS, MOST_FLEET_KW, MOST_DAYS = 1000, 300, 20_000_000, 366

_OFFERED = (
    FACILITY,
    Column("class", "availability_class", Number(0, 1, 4), aliases=("availability_class",)),
    Column("mw", "kw", POSITIVE),
    Column("status", "status", Choice(STATUSES)),
    Column("expression_of_interest", "expression_of_interest", FLAG, 0),
    Column("received", "received_ms", Moment(or_date=True), NONE),
    Column("certified", "certified_ms", Moment(or_date=True), NONE),
)
_PRICE = Column("price", "price_cents", Number(2, 0, MAX_PRICE_CENTS, money=True))
_HOURS = Column("hours_per_year", "hours_per_year", Number(0, 0, 8784), 0)
_GJ = Number(3, 0, 10**12)
_KEY = ("facility",)
_TOTALS = ("total", "totals", "grandtotal")

OFFERS = Layout("offers", (*_OFFERED, _PRICE), _KEY)
TRADES = Layout("trades", (*_OFFERED, _HOURS), _KEY, ignored_headers=("price",))
FUELS = Layout(
    "fuels",
    (
        FACILITY,
        mw("capacity_mw", POSITIVE),
        Column("heat_rate_gj_per_mwh", "heat_rate_mj_per_mwh", Number(3, 1, 100_000)),
        Column("stored_gj", "stored_mj", _GJ, 0),
        Column("uninterruptible_gj_per_hour", "uninterruptible_mj_per_hour", _GJ, 0),
    ),
    _KEY,
)
FLEET = Layout(
    "fleet",
    (
        FACILITY,
        mw("capacity_mw", POSITIVE),
        Column("outage_rate", "outage_ppm", Number(6, 0, 10**6)),
    ),
    _KEY,
)


def _read(layout: Layout, path: Path, problems: Problems, most: int | None = None) -> Table:
    """Raises unless every cell is sound."""
    table, name = read_file(layout, path, problems), layout.file
    if most is not None and len(table) > most:
        problems.error(name, None, None, f"it passes the limit of {most} rows")
    if "facility" in layout.fields:
        # A spreadsheet's last row would otherwise pass for the largest facility of all.
        sums = [n for n, code in enumerate(table.cells("facility")) if keyword(code) in _TOTALS]
        for line in table.lines[sums].tolist():
            problems.error(name, line, "facility", "it looks like a row of totals; delete it")
    problems.raise_any()
    return table


def read_offers(layout: Layout, path: Path, classes: int, problems: Problems) -> list[Offer]:
    table = _read(layout, path, problems, MOST_OFFERS)
    message = "Classes 3 and 4 exist only under the 2012 rules; use Class 2, or add --rules 2012"
    field = "availability_class"
    report(table, table[field] > classes, field, lambda _: message, problems)
    problems.raise_any()
    rows = [dict(zip(layout.fields, row, strict=True)) for row in table.rows()]
    for row in rows:
        row["status"] = STATUSES[row["status"]]
    return [Offer(**row) for row in rows]


def read_fuels(path: Path, problems: Problems) -> list[Fuel]:
    return sorted(Fuel(*row) for row in _read(FUELS, path, problems, MOST_OFFERS).rows())


def read_study(folder: Path, load: Path | None, rules: str | None, problems: Problems) -> Inputs:
    settings = _read_settings(folder / "market.toml", problems)
    if rules:
        settings = settings.model_copy(update={"demand_side_rules": rules})
    trace = _read_trace(load or folder / "demand.csv", problems)
    units = _read_fleet(folder / FLEET.file, problems)
    last_ms = int(trace["interval_ms"][-1])
    programmes = _read_programmes(folder / PROGRAMMES.file, settings, last_ms, problems)
    return Inputs(RuleSet.of(settings), trace["interval_ms"], trace["demand_kw"], units, programmes)


def _read_settings(path: Path, problems: Problems) -> Settings:
    content = read_bytes({path.name: path}, problems).get(path.name, b"") if path.exists() else b""
    values = read_values(path.name, content, problems)
    problems.raise_any()
    settings = validate(Settings, values, path.name, problems, content)
    problems.raise_any()
    assert settings is not None
    return settings


def _read_trace(path: Path, problems: Problems) -> Table:
    trace = _read(SYSTEM_DEMAND, path, problems).sorted_by("interval_ms")
    times_ms, file = trace["interval_ms"], trace.layout.file
    if not trace["demand_kw"].any():
        problems.error(file, None, None, "it has no demand")
    elif times_ms[-1] - times_ms[0] >= MOST_DAYS * DAY_MS:
        problems.error(file, None, None, f"it spans over {MOST_DAYS} days; give one year's load")
    problems.raise_any()
    span = (times_ms[-1] - times_ms[0]) // INTERVAL_MS + 1
    if absent := span - (trace["demand_kw"] > 0).sum():
        note = f"{absent} of its {span} intervals are missing or 0 MW, and count as no demand"
        problems.warn(file, None, None, note)
    if span * INTERVAL_MS < 365 * DAY_MS:
        problems.warn(file, None, None, "it is under a year, and the result is for its span alone")
    return trace


def _read_fleet(path: Path, problems: Problems) -> list[Unit]:
    table = _read(FLEET, path, problems, MOST_UNITS)
    if not 0 < table["capacity_kw"].sum() <= MOST_FLEET_KW:
        message = f"it must list from one unit to {MOST_FLEET_KW // 1000} MW in all"
        problems.error(path.name, None, None, message)
    problems.raise_any()
    return [Unit(*row) for row in table.rows(*Unit._fields)]


def _read_programmes(
    path: Path, settings: Settings, last_ms: int, problems: Problems
) -> list[Programme]:
    """Those that shave the peaks."""
    case = Case(settings, [replace(_read(PROGRAMMES, path, problems), layout=PROGRAMMES)])
    check_demand_side(case, problems)
    problems.raise_any()
    register, programmes = Register(case), []
    if (case[PROGRAMMES]["from_ms"] != NONE).any():
        note = "the terms in effect in the last interval of the load are used throughout"
        problems.warn(path.name, None, "effective_from", note)
    for code, programme in register.at(last_ms).items():
        if programme.availability_class(register.rules) == 1:
            note = f"{code} is Class 1 capacity, so it shaves no peak; list it in {FLEET.file}"
            problems.warn(path.name, None, None, note)
        else:
            programmes.append(programme)
    return programmes
