"""What anyone may see."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from coordinator.api.control_room import ControlRoom
from coordinator.api.records import Records
from coordinator.api.trading import Trading
from coordinator.tables.times import parse_time, parse_trading_day
from coordinator.web import charts
from coordinator.web.asking import Asker
from coordinator.web.rendering import Listing, listings
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, interval_of, trading_day_of
from wem_proto.records_pb2 import ListExemptionsRequest
from wem_proto.report_pb2 import Column, ListRequest, Report, Row, Section, TimeRange
from wem_proto.trading_pb2 import GetMeritOrderRequest

Query = Mapping[str, str]


def asked_ms(query: Query, name: str, default_ms: int) -> int:
    """A `day`, or else an interval."""
    try:
        parse = parse_trading_day if name == "day" else parse_time
        return parse(query[name]) if query.get(name) else default_ms
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from error


def _only(section: Section, names: str, name: str = "") -> Section:
    places = [[column.name for column in section.columns].index(each) for each in names.split()]
    rows = [Row(cells=[row.cells[n] for n in places]) for row in section.rows]
    return Section(
        name=name or section.name, columns=[section.columns[n] for n in places], rows=rows
    )


async def _forecast(ask: Asker, query: Query) -> Section:
    found = (await ask(Trading, "GetForecast", ListRequest())).sections[0]
    return _only(found, "interval price price_low price_high rdq_mw non_scheduled_mw shortfall_mw")


async def _prices(ask: Asker, query: Query) -> Section:
    """The last 24 hours, or the Trading Day asked for."""
    from_ms = asked_ms(query, "day", interval_of(ask.now_ms) - DAY_MS)
    span = TimeRange(from_ms=from_ms, until_ms=from_ms + DAY_MS)
    return (await ask(Trading, "ListPrices", span)).sections[0]


async def _demand(ask: Asker, query: Query) -> Section:
    both = Section(name="demand")
    for kind, get in (("settled", _prices), ("forecast", _forecast)):
        part = _only(await get(ask, {}), "interval rdq_mw non_scheduled_mw")
        both.rows.extend(Row(cells=[*row.cells, kind]) for row in part.rows)
    both.columns.extend([*part.columns, Column(name="kind")])
    return both


async def _merit_order(ask: Asker, query: Query) -> Report:
    t = asked_ms(query, "interval", interval_of(ask.now_ms) + INTERVAL_MS)
    return await ask(Trading, "GetMeritOrder", GetMeritOrderRequest(interval_ms=t))


async def _supply_curve(ask: Asker, query: Query) -> Section:
    about, curve = (await _merit_order(ask, query)).sections
    about = _only(about, "interval forecast_rdq_mw")
    rows = [Row(cells=[*about.rows[0].cells, *row.cells]) for row in curve.rows]
    return Section(name=curve.name, columns=[*about.columns, *curve.columns], rows=rows)


async def _advisories(ask: Asker, query: Query) -> Section:
    found = (await ask(ControlRoom, "ListAdvisories", ListRequest())).sections[0]
    return _only(found, "number type name from until text")


async def _exemptions(ask: Asker, query: Query) -> Section:
    return (await ask(Records, "ListExemptions", ListExemptionsRequest())).sections[0]


DOWNLOADS: dict[str, Callable[[Asker, Query], Awaitable[Section]]] = {
    "forecast": _forecast,
    "prices": _prices,
    "demand": _demand,
    "supply-curve": _supply_curve,
    "advisories": _advisories,
    "exemptions": _exemptions,
}


def joined(advisories: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The plan raises one for each interval, so a run of the same words is shown once."""
    shown: list[dict[str, Any]] = []
    ending: dict[tuple[str, str, str], dict[str, Any]] = {}
    for row in sorted(advisories, key=lambda row: row["from"]):
        if (run := ending.pop((row["type"], row["text"], row["from"]), None)) is None:
            shown.append(run := dict(row))
        run["until"] = row["until"]
        ending[row["type"], row["text"], row["until"]] = run
    return shown


async def page(ask: Asker, query: Query) -> dict[str, Any]:
    forecast, recent = Listing(await _forecast(ask, {})), Listing(await _prices(ask, {}))
    now, current = format_time(ask.now_ms), format_time(interval_of(ask.now_ms))
    t = asked_ms(query, "interval", interval_of(ask.now_ms) + INTERVAL_MS)
    try:
        order = listings(await _merit_order(ask, query))
        curve = charts.supply_curve(
            order["supply_curve"].rows, order["interval"].rows[0]["forecast_rdq_mw"]
        )
        no_curve = "Nothing is offered for this interval."
    except InputError as error:
        curve, no_curve = None, str(error)
    day_ms = asked_ms(query, "day", 0)
    return {
        "current": next((row for row in forecast.rows if row["interval"] == current), None),
        "coming": next((row for row in forecast.rows if row["interval"] > current), None),
        "last": recent.rows[-1] if recent.rows else None,
        "forecast": forecast,
        "past": Listing(await _prices(ask, query)) if day_ms else recent,
        "day": day_ms and format_time(day_ms)[:10],
        "today": format_time(trading_day_of(ask.now_ms))[:10],
        "price_chart": charts.prices(recent.rows, forecast.rows, now),
        "demand_chart": charts.demand(recent.rows, forecast.rows, now),
        "curve": curve,
        "no_curve": no_curve,
        "interval": format_time(t),
        "chosen": format_time(t)[:16] if query.get("interval") else "",
        "advisories": joined(Listing(await _advisories(ask, {})).rows),
        "exemptions": Listing(await _exemptions(ask, {})),
    }
