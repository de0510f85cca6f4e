"""The work of the `wem demand-side` commands on a case folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from coordinator.case import layouts as balancing
from coordinator.case.model import FOREVER_MS, Case
from coordinator.cli.printing import print_report
from coordinator.demand_side import layouts, outcomes, studies
from coordinator.demand_side.register import Register
from coordinator.folders.finding import find_files
from coordinator.folders.folder import read_case, read_demand_side
from coordinator.live.demand_side import tables
from coordinator.tables.problems import Problems, quoted, suggestion
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS
from wem_proto.report_pb2 import Report, Section


class Study(NamedTuple):
    folder: Path
    rules: str | None  # in place of the setting


def _show(sections: Iterable[Section], problems: Problems, as_json: bool) -> None:
    print_report(Report(sections=sections, notes=map(str, problems.warnings)), as_json)


def order(study: Study, t: int | None, increase: bool, as_json: bool) -> None:
    if t is None or t % INTERVAL_MS:
        raise InputError("Give --interval, the start of one: on the hour or the half hour.")
    case = read_demand_side(study.folder, problems := Problems(), study.rules)
    _show([tables.order(case, t, increase, Register(case).codes, True)], problems, as_json)


def programmes(study: Study, at_ms: int | None, as_json: bool) -> None:
    case = read_demand_side(study.folder, problems := Problems(), study.rules)
    _show([tables.programmes(case, at_ms or FOREVER_MS, Register(case).codes)], problems, as_json)


def relevant_demand(study: Study, at_ms: int | None, as_json: bool) -> None:
    if at_ms is None:
        raise InputError("Give --at, the Trading Day that it is wanted for.")
    case = read_demand_side(study.folder, problems := Problems(), study.rules)
    _show(tables.relevant_demand(case, at_ms, Register(case).codes), problems, as_json)


def _outcomes(study: Study, problems: Problems) -> tuple[Case, list[outcomes.Outcome]]:
    """As `wem run` has them, if the folder is a whole market."""
    folder, rules = study
    files = find_files(folder, Problems())
    if balancing.FACILITIES.file in files and layouts.PROGRAMMES.file in files:
        case = studies.with_calls(read_case(folder, problems, rules))
    else:
        case = read_demand_side(folder, problems, rules)
        if not case.has(layouts.CALLS):
            raise InputError(f"{folder} needs calls.csv, or a whole market to plan calls from.")
    found = studies.own_outcomes(case)
    studies.note_unknowns(case, studies.past(case, found), problems)
    return case, found


def calls(
    study: Study, code: str | None, span: tuple[int | None, int | None], as_json: bool
) -> None:
    case, found = _outcomes(study, problems := Problems())
    codes = Register(case).codes
    if code and code not in codes:
        raise InputError(f"There is no programme {quoted(code)}{suggestion(code, codes)}")
    inside = (
        each for each in found if (span[0] or 0) <= each.interval_ms < (span[1] or FOREVER_MS)
    )
    _show([tables.outcomes(inside, [code] if code else codes)], problems, as_json)


def refunds(study: Study, at_ms: int | None, as_json: bool) -> None:
    case, found = _outcomes(study, problems := Problems())
    months = outcomes.refunds(case, studies.past(case, found))
    so_far = (each for each in months if each.month_ms <= (at_ms or FOREVER_MS))
    _show([tables.refunds(so_far, Register(case).codes)], problems, as_json)
