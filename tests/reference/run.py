"""Runs a case folder, an interval at a time, to result tables of text."""

from collections import defaultdict
from dataclasses import replace

from .clearing import balancing_price, dispatch, forecast
from .folder import HALF_HOUR, Folder
from .market import Instruction, written
from .merit_order import forecast_merit_order
from .settlement import settle_facility, statements


def mw(value):
    return "" if value is None else written(value, 3)


def money(value):
    return written(value, 2)


def run(path):
    """The rows of each result file that has any, by file name."""
    folder = Folder(path)
    tables = defaultdict(list)
    targets = {}  # MW by interval and facility
    for interval in sorted({*folder.demand, *folder.scada}):
        facilities, settings = folder.facilities(interval), folder.settings(interval)
        rows = []
        if interval in folder.demand:
            starting = with_stand_ins(facilities, targets.get(interval - HALF_HOUR, {}))
            rdq_mw = folder.demand[interval]
            targets[interval] = dispatch(starting, rdq_mw, settings)
            rows += forecast_rows(starting, rdq_mw, targets[interval], settings)
        if interval in folder.scada:
            if interval in targets and not folder.has_instructions:
                facilities = instructed_to(facilities, targets[interval])
            rows += settlement_rows(facilities, folder.positions(interval), settings)
        for file, row in rows:
            tables[file].append({"interval": interval.isoformat(), **row})
    return dict(tables)


def with_stand_ins(facilities, last_targets_mw):
    """For dispatch alone, the target of the interval before stands in for an unknown SOI."""
    return [
        replace(f, soi_mw=last_targets_mw.get(f.name)) if f.soi_mw is None else f
        for f in facilities
    ]


def instructed_to(facilities, targets_mw):
    return [replace(f, instruction=Instruction(targets_mw[f.name])) for f in facilities]


def forecast_rows(facilities, rdq_mw, targets_mw, settings):
    for rank, block in enumerate(forecast_merit_order(facilities, settings), start=1):
        row = {
            "rank": str(rank),
            "facility": block.facility.name,
            "price": money(block.price),
            "quantity_mw": mw(block.mw),
        }
        yield "merit_order.csv", row

    ahead = forecast(facilities, rdq_mw, settings)
    row = {
        "rdq_mw": mw(rdq_mw),
        "non_scheduled_mw": mw(ahead.non_scheduled_mw),
        "price": money(ahead.price),
        "price_low": money(ahead.price_low),
        "price_high": money(ahead.price_high),
        "shortfall_mw": mw(rdq_mw - sum(targets_mw.values())),
    }
    yield "forecast.csv", row

    for facility in facilities:
        row = {
            "facility": facility.name,
            "forecast_mw": mw(ahead.quantities_mw[facility.name]),
            "target_mw": mw(targets_mw[facility.name]),
        }
        yield "dispatch.csv", row


def settlement_rows(facilities, positions, settings):
    price = balancing_price(facilities, settings)
    row = {
        "rdq_mw": mw(sum(f.eoi_mw for f in facilities)),
        "price": money(price),
        "non_scheduled_mw": mw(sum(f.eoi_mw for f in facilities if f.non_scheduled)),
    }
    yield "prices.csv", row

    settled = {f.name: settle_facility(f, price, settings) for f in facilities}
    for facility in facilities:
        result = settled[facility.name]
        row = {
            "facility": facility.name,
            "energy_mwh": mw(facility.energy_mwh),
            "min_tes_mwh": mw(result.min_tes_mwh),
            "max_tes_mwh": mw(result.max_tes_mwh),
            "constrained_on_mwh": mw(result.on.mwh),
            "constrained_off_mwh": mw(result.off.mwh),
            "constrained_on_amount": money(result.on.amount),
            "constrained_off_amount": money(result.off.amount),
        }
        yield "facility_settlement.csv", row

    for name, statement in sorted(statements(facilities, settled, positions, price).items()):
        row = {
            "participant": name,
            "balancing_mwh": mw(statement.balancing_mwh),
            "energy_amount": money(statement.energy_amount),
            "constrained_amount": money(statement.constrained_amount),
            "uplift_amount": money(statement.uplift_amount),
            "total_amount": money(statement.total_amount),
        }
        yield "statements.csv", row
