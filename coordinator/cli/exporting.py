"""Commands that write the market's records to files, and participants' statements."""

import re
from pathlib import Path
from typing import Annotated

import typer

from coordinator import terminal
from coordinator.cli import delivering, export_tables, options
from coordinator.cli.calling import call, time_range
from coordinator.cli.options import FromOption, HomeOption, JsonOption, ToOption
from coordinator.cli.printing import print_report
from coordinator.client import Client, save
from coordinator.rules.sending import Part
from coordinator.staging import staged
from coordinator.tables.times import parse_trading_day
from wem_proto import exports_pb2 as wire
from wem_proto.errors import InputError, WemError
from wem_proto.report_pb2 import Report

OutOption = Annotated[
    Path, typer.Option(metavar="DIR", help="Each version of a day gets a folder in this one.")
]
AemoOption = Annotated[
    bool, typer.Option("--aemo", help="Add AEMO's facility-scada and balancing-summary layouts.")
]


def export_day(
    date: Annotated[str, typer.Argument(metavar="DATE", help="The Trading Day.")],
    out: OutOption,
    home: HomeOption,
    aemo: AemoOption = False,
) -> None:
    """Write a Trading Day's settlement data. Exit 1 if it is not over or not wholly settled."""
    day_ms = _day_ms(date, "DATE")
    written = call(home, lambda client: delivering.write_day(client, day_ms, out, aemo))
    print(f"Wrote {written.folder}\nDigest {written.digest}")
    if written.shortcoming:
        raise WemError(written.shortcoming)


def export_day_ahead(
    date: Annotated[str, typer.Argument(metavar="DATE", help="A Trading Day yet to begin.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="They go in DIR/day-ahead.")],
    home: HomeOption,
    demand_side: Annotated[
        bool,
        typer.Option("--demand-side", help="Instead, the 18:30 report of calls and the orders."),
    ] = False,
) -> None:
    """Write a day's load, reserve and LFAS forecasts. Exit 1 if an interval has none."""
    day_ms = _day_ms(date, "DATE")

    parts = [part for part in Part if (part is Part.DEMAND_SIDE) == demand_side]

    async def write(client: Client) -> list[delivering.Written]:
        return [await delivering.write_day_ahead(client, day_ms, part, out) for part in parts]

    written = call(home, write)
    for each in written:
        print(f"Wrote {each.folder}")
    if shortcomings := [each.shortcoming for each in written if each.shortcoming]:
        raise WemError("\nwem: ".join(shortcomings))


def export_due(out: OutOption, home: HomeOption, aemo: AemoOption = False) -> None:
    """Send the settlement data and day-ahead data that are due. Silent unless it exits 1."""
    if troubles := call(home, lambda client: delivering.send_due(client, out, aemo)):
        raise WemError("\nwem: ".join(troubles))


def confirm_export(
    digest: Annotated[
        str,
        typer.Argument(metavar="DIGEST", help="The SHA-256 of manifest.json, or 12 digits of it."),
    ],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Record that the IMO has received a day's settlement data."""
    request = wire.DigestRequest(digest=digest)
    _print_exports(call(home, lambda client: client.exports.ConfirmExport(request)), as_json)


def export_status(
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
    day_ahead: Annotated[
        bool, typer.Option("--day-ahead", help="List day-ahead data, not settlement data.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """List recent Trading Days, and any that are not confirmed."""
    request = wire.ListExportsRequest(range=time_range(first, last))
    if day_ahead:
        print_report(call(home, lambda client: client.exports.ListDayAhead(request)), as_json)
    else:
        _print_exports(call(home, lambda client: client.exports.ListExports(request)), as_json)


def _print_exports(report: Report, as_json: bool) -> None:
    if as_json:
        print_report(report, as_json)
    else:
        export_tables.print_exports(report)
        _print_notes(report)


def _print_notes(report: Report) -> None:
    for note in report.notes:
        terminal.note(note)


def export_samples(
    facility: Annotated[str, typer.Option(metavar="CODE", help="The metered facility.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
) -> None:
    """Write a facility's readings, a row for each poll."""
    _require_file(out)
    request = wire.ExportSamplesRequest(facility=facility, range=time_range(first, last))
    with staged(out.parent) as draft:
        call(home, lambda client: save(client.exports.ExportSamples(request), draft))
        (draft / "samples.csv").rename(draft / out.name)
    print(f"Wrote {out}")


def export_case(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the case.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
) -> None:
    """Write settled intervals as a case folder. The live results go in DIR/results."""
    span = time_range(first, last)
    call(home, lambda client: client.export_case(span, out))
    print(f"Wrote {out}. `wem run {out}` gives the same prices and statements.")


def statement(
    home: HomeOption,
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the one that you act for.")
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="A Trading Day, by interval.")
    ] = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="A month, by day.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as CSV.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a participant is paid, or owes, for a day or a month."""
    if (day is None) == (month is None):
        raise InputError("Give either --day or --month.")
    if out and as_json:
        raise InputError("Give either --out or --json.")
    if out:
        _require_file(out)
    day_ms = _day_ms(day or "", "--day") if month is None else _month_ms(month)
    request = wire.StatementRequest(
        participant=participant or "", trading_day_ms=day_ms, month=month is not None
    )
    report = call(home, lambda client: client.exports.GetStatement(request))
    if as_json:
        print_report(report, as_json)
        return
    if out:
        from coordinator.live.report_files import report_csv

        with staged(out.parent) as draft:
            (draft / out.name).write_bytes(report_csv(report))
        print(f"Wrote {out}")
    else:
        export_tables.print_statement(report)
    _print_notes(report)


def _require_file(out: Path) -> None:
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is not a file. Name the CSV file to write.")


def _day_ms(text: str, option: str) -> int:
    try:
        return parse_trading_day(text.strip())
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from error


def _month_ms(text: str) -> int:
    if not re.fullmatch(r"(199\d|2[01]\d\d)-(0?[1-9]|1[0-2])", text.strip(), re.ASCII):
        raise InputError(f"--month: {text!r} is not a month in a form like 2026-03.")
    return parse_trading_day(f"{text.strip()}-01")


def register(app: typer.Typer) -> None:
    app.command()(statement)
    export = options.group(app, "export", "Write the market's records to files.")
    export.command("day")(export_day)
    export.command("day-ahead")(export_day_ahead)
    export.command("due")(export_due)
    export.command("confirm")(confirm_export)
    export.command("status")(export_status)
    export.command("samples")(export_samples)
    export.command("case")(export_case)
