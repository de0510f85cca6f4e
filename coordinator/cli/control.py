"""Commands that go through the running coordinator."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from coordinator.cli import options
from coordinator.cli.options import FromOption, HomeOption, JsonOption, ToOption
from coordinator.cli.printing import print_report
from coordinator.client import Client, connect, save
from coordinator.home import Home
from coordinator.staging import staged
from wem_proto import control_pb2 as wire
from wem_proto.errors import InputError

T = TypeVar("T")


def call(home: Path, request: Callable[[Client], Awaitable[T]]) -> T:
    async def connected() -> T:
        async with connect(Home.read(home)) as client:
            return await request(client)

    return asyncio.run(connected())


def time_range(first: str | None, last: str | None) -> wire.TimeRange:
    from_ms, until_ms = options.span_ms(first, last)
    return wire.TimeRange(from_ms=from_ms, until_ms=until_ms)


def status(home: HomeOption, as_json: JsonOption = False) -> None:
    """Show the market and its sites. Fails unless the coordinator is serving."""
    print_report(call(home, Client.status), as_json)


def load(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A folder of case files.")],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Load standing data, offers and forecasts, all or nothing."""
    print_report(call(home, lambda client: client.load(case)), as_json)


def enrol_site(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The site's name.")],
    facility: Annotated[
        list[str], typer.Option(metavar="CODE...", help="The facilities that it meters.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the credentials.")],
    home: HomeOption,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Enrol it again. Its old credentials stop working.")
    ] = False,
) -> None:
    """Write the credentials with which a site's agent connects."""
    codes = facility + (more or [])
    call(home, lambda client: client.enrol_site(name, codes, out, replace))
    print(f"Enrolled {name} for {', '.join(codes)}. Copy {out} to its gateway, and keep it secret.")


def instruct(
    code: Annotated[str, typer.Argument(metavar="CODE", help="The facility.")],
    target: Annotated[str, typer.Option(metavar="MW", help="Sent-out MW.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Kept with the instruction.")],
    home: HomeOption,
    now: Annotated[
        bool, typer.Option("--now", help="Start at once, not with the next interval.")
    ] = False,
    ramp: Annotated[
        str | None, typer.Option(metavar="MW/MIN", help="By default, the facility's limit.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Issue a manual instruction. It is stored even if the site is offline."""
    request = wire.InstructRequest(
        facility=code,
        target_kw=options.thousandths(target, "--target"),
        ramp_kw_per_min=None if ramp is None else max(0, options.thousandths(ramp, "--ramp")),
        now=now,
        reason=reason,
    )
    print_report(call(home, lambda client: client.calls.Instruct(request)), as_json)


def declare_event(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="trip or load_rejection.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="When it happened, to the second.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="What happened.")],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Declare an event, so that the reserve providers' response counts in settlement."""
    request = wire.DeclareEventRequest(
        kind=kind, time_ms=options.time_ms(at, "--at"), reason=reason
    )
    print_report(call(home, lambda client: client.calls.DeclareEvent(request)), as_json)


def list_events(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """List events, each facility's response to them, and frequency excursions."""
    request = wire.ListRequest(range=time_range(first, last))
    print_report(call(home, lambda client: client.calls.ListEvents(request)), as_json)


def export_samples(
    facility: Annotated[str, typer.Option(metavar="CODE", help="The metered facility.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
) -> None:
    """Write a facility's readings, a row for each poll."""
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is not a file. Name the CSV file to write.")
    request = wire.ExportSamplesRequest(facility=facility, range=time_range(first, last))
    with staged(out.parent) as draft:
        call(home, lambda client: save(client.calls.ExportSamples(request), draft))
        (draft / "samples.csv").rename(draft / out.name)
    print(f"Wrote {out}")


def export_case(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the case.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
) -> None:
    """Write settled intervals as a case folder, with the live results in DIR/results."""
    span = time_range(first, last)
    call(home, lambda client: client.export_case(span, out))
    print(f"Wrote {out}. `wem run {out}` gives the same prices and statements.")
