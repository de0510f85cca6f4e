"""The work of `wem capacity`."""

import json
from collections.abc import Sequence
from math import floor
from pathlib import Path

from coordinator import terminal
from coordinator.cli.printing import print_report
from coordinator.demand_side.capacity import files
from coordinator.demand_side.capacity.auction import Outcome, accept_trades, clear_auction
from coordinator.demand_side.capacity.offers import by_class_kw, uncovered_kw
from coordinator.demand_side.capacity.study import Findings, class_quantities_kw, study
from coordinator.live.reports import listing, section
from coordinator.sections import records
from coordinator.tables.problems import Problems
from wem_proto.report_pb2 import Report
from wem_proto.units import format_mw, format_scaled


def auction(
    path: Path, trades: Path | None, wanted_kw: list[int], held_kw: list[int], as_json: bool
) -> None:
    problems, required_kw = Problems(), uncovered_kw(wanted_kw, held_kw)
    offers = files.read_offers(files.OFFERS, path, len(wanted_kw), problems)
    if trades:
        traded = accept_trades(
            files.read_offers(files.TRADES, trades, len(wanted_kw), problems), required_kw
        )
        required_kw = traded.shortfalls_kw
        for code in sorted({t.facility for t in traded.accepted} & {o.facility for o in offers}):
            note = f"{code} has an accepted trade too, and this offer is taken as further capacity"
            problems.warn(path.name, None, None, note)
    _warn(problems)
    _print_outcome(clear_auction(offers, required_kw), as_json, priced=True)


def trades(path: Path, wanted_kw: list[int], held_kw: list[int], as_json: bool) -> None:
    problems = Problems()
    proposed = files.read_offers(files.TRADES, path, len(wanted_kw), problems)
    _warn(problems)
    _print_outcome(accept_trades(proposed, uncovered_kw(wanted_kw, held_kw)), as_json, priced=False)


def _print_outcome(outcome: Outcome, as_json: bool, priced: bool) -> None:
    accepted, required_kw = set(outcome.accepted), outcome.required_kw
    rows = (
        (o.facility, o.availability_class, o.kw, *[o.price_cents] * priced, o in accepted, reason)
        for o, reason in outcome.reasons.items()
    )
    fields = f"facility class# offered_kw {'price_cents' * priced} accepted? reason"
    offers = section("offers", fields, rows)
    by_class = {
        "required": required_kw,
        "accepted": by_class_kw(accepted, len(required_kw)),
        "shortfall": outcome.shortfalls_kw,
    }
    if as_json:
        cents = outcome.price_cents
        result = {
            **({"price": None if cents is None else cents / 100} if priced else {}),
            "accepted": [offer.facility for offer in outcome.accepted],
            **{f"{name}_mw": _mw_by_class(kw) for name, kw in by_class.items()},
            "offers": [row | {"class": int(row["class"])} for row in records(offers)],
        }
        print(json.dumps(result, indent=2, default=float))
        return
    totals = zip(range(1, len(required_kw) + 1), *by_class.values(), strict=True)
    parts = [offers, section("classes", "class# required_kw accepted_kw shortfall_kw", totals)]
    if priced:
        parts.append(section("auction", "price_cents", [(outcome.price_cents,)], single=True))
    print_report(Report(sections=parts), as_json)


def _mw_by_class(by_class: Sequence[int]) -> dict[str, float]:
    return {str(n): kw / 1000 for n, kw in enumerate(by_class, 1)}


def fuel(path: Path, as_json: bool) -> None:
    problems, rows = Problems(), []
    for each in files.read_fuels(path, problems):
        hours = format_scaled(floor(100 * each.stored_hours), 2)
        rows.append((each.facility, each.capacity_kw, hours, each.supplied_kw, *each.verdict()))
    _warn(problems)
    fields = "facility capacity_kw stored_hours# supplied_kw counts? reason"
    print_report(listing("alternative_fuels", fields, rows), as_json)


def class_1_study(
    folder: Path,
    load: Path | None,
    rules: str | None,
    reserve_kw: int,
    unserved_percent: float,
    target_kw: int | None,
    as_json: bool,
) -> None:
    problems = Problems()
    inputs = files.read_study(folder, load, rules, problems)
    _warn(problems)
    found = study(inputs, reserve_kw, unserved_percent)
    fields, row = ["rules", *Findings._fields], ["2013" if inputs.rules.amended else "2012", *found]
    if gap_kw := found.shaved_peak_kw - found.shaved_peak_bound_kw:
        terminal.note(f"The shaved peak may be up to {format_mw(gap_kw)} MW above the lowest.")
    if target_kw is not None:
        least_kw = found.minimum_class_1_kw
        quantities_kw = class_quantities_kw(inputs.load_kw, least_kw, target_kw, inputs.rules)
        fields += [f"class_{n}_kw" for n, _ in enumerate(quantities_kw, 1)]
        row += quantities_kw
        if least_kw > target_kw:
            terminal.note(f"The target is {format_mw(least_kw - target_kw)} MW under the minimum.")
    print_report(Report(sections=[section("study", " ".join(fields), [row], single=True)]), as_json)


def _warn(problems: Problems) -> None:
    for warning in problems.warnings:
        terminal.note(warning)
