"""Commands that explain and verify results."""

from datetime import datetime
from typing import Annotated, Any

import typer

from coordinator import terminal
from coordinator.cli import options
from coordinator.cli.calling import call, list_request
from coordinator.cli.options import (
    CodeArgument,
    FromOption,
    HomeOption,
    IntervalOption,
    JsonOption,
    ToOption,
)
from coordinator.cli.printing import print_report
from coordinator.sections import records
from wem_proto.audit_pb2 import ExplainFacilityRequest, ExplainPriceRequest
from wem_proto.errors import WemError
from wem_proto.report_pb2 import Report

VersionOption = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=2**31, help="An earlier version, from 1 for the first."),
]


def explain_price(
    interval: IntervalOption,
    home: HomeOption,
    version: VersionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Explain the Balancing Price, or until it is settled, the forecast."""
    request = ExplainPriceRequest(
        interval_ms=options.time_ms(interval, "--interval"), version=version
    )
    _print(call(home, lambda client: client.audit.ExplainPrice(request)), as_json)


def explain_target(
    code: CodeArgument,
    interval: IntervalOption,
    home: HomeOption,
    version: VersionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Explain a facility's dispatch target."""
    request = _about(code, interval, version)
    _print(call(home, lambda client: client.audit.ExplainTarget(request)), as_json)


def explain_payment(
    code: CodeArgument,
    interval: IntervalOption,
    home: HomeOption,
    version: VersionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Explain a facility's constrained on or off payment."""
    request = _about(code, interval, version)
    _print(call(home, lambda client: client.audit.ExplainPayment(request)), as_json)


def _about(code: str, interval: str, version: int | None) -> ExplainFacilityRequest:
    interval_ms = options.time_ms(interval, "--interval")
    return ExplainFacilityRequest(facility=code, interval_ms=interval_ms, version=version)


def _print(report: Report, as_json: bool) -> None:
    """For a reader, the summary is a paragraph and empty tables are left out."""
    if not as_json:
        summary, *tables = report.sections
        terminal.show(terminal.cell(summary.rows[0].cells[0]), "")
        report = Report(sections=[table for table in tables if table.rows], notes=report.notes)
    print_report(report, as_json)


def verify(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """Compute the stored results again from the stored facts. Exit 1 if any differs."""
    request = list_request(first, last)
    report = call(home, lambda client: client.audit.Verify(request))
    found = next(records(each) for each in report.sections if each.name == "differences")
    if as_json:
        print_report(report, as_json)
    else:
        totals = [each for each in report.sections if each.single]
        print_report(Report(sections=totals, notes=report.notes), as_json)
        terminal.show(*map(terminal.cell, map(_in_words, found)))
    if found:
        raise WemError(
            "The stored results do not all follow from the stored facts. Do not send these "
            "intervals out until the cause is known; compare with a backup."
        )


def _in_words(difference: dict[str, Any]) -> str:
    """Its eight columns would not fit a terminal."""
    check, interval, version, *cell, stored, expected = difference.values()
    when = interval and terminal.cell(datetime.fromisoformat(interval)).plain
    place = " ".join(filter(None, (when, version and f"v{version}", *cell)))
    return f"{place}: stored {stored or 'blank'}, expected {expected or 'blank'} ({check})"


def register(app: typer.Typer) -> None:
    app.command()(verify)
    explain = options.group(app, "explain", "Why a price, target or payment was what it was.")
    explain.command("price")(explain_price)
    explain.command("target")(explain_target)
    explain.command("payment")(explain_payment)
