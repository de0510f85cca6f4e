"""Commands for the control room's records, and for surveillance."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import list_request, sent, show, time_range
from coordinator.cli.options import (
    FacilityOption,
    FromOption,
    HomeOption,
    JsonOption,
    ReasonOption,
    ToOption,
)
from coordinator.cli.recording import NumberArgument
from coordinator.rules.record_kinds import KINDS, Kind, Step, usage
from wem_proto import records_pb2 as wire

# A byte over what the coordinator takes, so that it can say so.
_MOST_SENT_BYTES = 16 * 2**20 + 1

RemarkOption = Annotated[str, typer.Option(metavar="TEXT", help="A remark to keep with it.")]


def _kw(text: str | None) -> int | None:
    return None if text is None else options.thousandths(text, "--mw")


def add(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="One of those below.")],
    reason: ReasonOption,
    home: HomeOption,
    code: Annotated[str, typer.Argument(metavar="CODE", help="The facility.")] = "",
    value: Annotated[str, typer.Option(metavar="TEXT", help="As its kind says.")] = "",
    mw: Annotated[str | None, typer.Option("--mw", metavar="MW", help="As its kind says.")] = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a record: by default, from now until it is ended."""
    request = wire.AddRecordRequest(
        kind=kind,
        facility=code,
        range=time_range(first, last),
        kw=_kw(mw),
        value=value,
        reason=reason,
    )
    show(home, lambda client: client.records.AddRecord(request), as_json)


def _lesson(kind: Kind) -> str:
    answers = " or ".join(kind.flow.answers).replace("_", " ")
    who = f"Made by a {' or '.join(kind.made_by)}{f', then marked {answers}' if answers else ''}."
    body = textwrap.indent(
        textwrap.fill(f"{kind.about} {who}", 72, break_on_hyphens=False), " " * 4
    )
    return f"\b\n{usage(kind)}\n{body}"


def list_records(
    home: HomeOption,
    kind: Annotated[str, typer.Option("--kind", metavar="KIND", help="This kind alone.")] = "",
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List records: by default, those in force or yet to start."""
    request = wire.ListRecordsRequest(
        range=time_range(first, last), facility=facility or "", kind=kind
    )
    show(home, lambda client: client.records.ListRecords(request), as_json)


def show_record(number: NumberArgument, home: HomeOption, as_json: JsonOption = False) -> None:
    """Show a record and its history, and for a decommitment request the ready reserve."""
    request = wire.GetRecordRequest(number=number)
    show(home, lambda client: client.records.GetRecord(request), as_json)


def _answer(
    home: Path, number: int, step: Step, reason: str, as_json: bool, kw: int | None = None
) -> None:
    request = wire.AnswerRecordRequest(number=number, answer=step, reason=reason, kw=kw)
    show(home, lambda client: client.records.AnswerRecord(request), as_json)


def confirm(
    number: NumberArgument, home: HomeOption, reason: RemarkOption = "", as_json: JsonOption = False
) -> None:
    """Confirm an Operating Instruction or voltage order. A dispatcher's is one by voice."""
    _answer(home, number, Step.CONFIRMED, reason, as_json)


def cannot_comply(
    number: NumberArgument,
    reason: ReasonOption,
    home: HomeOption,
    mw: Annotated[
        str | None, typer.Option("--mw", metavar="MW", help="The part that it can still give.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Say that a facility cannot comply with an Operating Instruction or voltage order."""
    _answer(home, number, Step.CANNOT_COMPLY, reason, as_json, _kw(mw))


def approve(
    number: NumberArgument, home: HomeOption, reason: RemarkOption = "", as_json: JsonOption = False
) -> None:
    """Approve a decommitment or a notice, or grant an exemption."""
    _answer(home, number, Step.APPROVED, reason, as_json)


def refuse(
    number: NumberArgument, reason: ReasonOption, home: HomeOption, as_json: JsonOption = False
) -> None:
    """Refuse an exemption or a notice, or for ready reserve alone a decommitment."""
    _answer(home, number, Step.REFUSED, reason, as_json)


def extend(
    number: NumberArgument,
    last: Annotated[
        str, typer.Option("--to", metavar="WHEN", help="The new end: a Trading Day or a time.")
    ],
    reason: ReasonOption,
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Extend an Operating Instruction, by issuing another from where it ends."""
    until_ms = options.span_ms(None, last)[1]
    request = wire.ExtendRecordRequest(number=number, until_ms=until_ms or 0, reason=reason)
    show(home, lambda client: client.records.ExtendRecord(request), as_json)


def end(
    number: NumberArgument,
    reason: ReasonOption,
    home: HomeOption,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="By default, now.")] = None,
    as_json: JsonOption = False,
) -> None:
    """End, cancel or revoke a record. What it has already done stands."""
    at_ms = None if at is None else options.time_ms(at, "--at")
    request = wire.EndRecordRequest(number=number, at_ms=at_ms, reason=reason)
    show(home, lambda client: client.records.EndRecord(request), as_json)


def exemptions(home: HomeOption, as_json: JsonOption = False) -> None:
    """List the facilities that are exempt from synchronisation notices."""
    show(home, lambda client: client.records.ListExemptions(wire.ListExemptionsRequest()), as_json)


def import_outages(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="AEMO's outages file.")],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Record a file's outages, all or nothing. A revised file corrects an earlier one."""
    content = sent(file, _MOST_SENT_BYTES)
    show(home, lambda client: client.records.ImportOutages(content), as_json)


def surveillance(
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
    facility: FacilityOption = None,
    as_json: JsonOption = False,
) -> None:
    """Report late changes, non-compliance and constrained payments: by default, from today."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.records.Surveillance(request), as_json)


def register(app: typer.Typer) -> None:
    records = options.group(app, "records", "Operating Instructions, outages and other records.")
    records.command(epilog="\n\n".join(["The kinds:", *map(_lesson, KINDS.values())]))(add)
    records.command("list")(list_records)
    records.command("show")(show_record)
    for command in (confirm, cannot_comply, approve, refuse, extend, end, exemptions):
        records.command()(command)
    records.command()(import_outages)
    app.command()(surveillance)
