"""The control room's commands: status, instructions and restrictions."""

from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import list_request, show, time_range
from coordinator.cli.options import (
    CodeArgument,
    FacilityOption,
    FromOption,
    HomeOption,
    JsonOption,
    ReasonOption,
    ToOption,
)
from coordinator.client import Client
from wem_proto import control_room_pb2 as wire
from wem_proto.errors import InputError

NumberOption = Annotated[
    int | None, typer.Option(min=1, max=2**62, help="By default, the one awaited.")
]
AtOption = Annotated[str | None, typer.Option(metavar="TIME", help="When it was given by voice.")]
RampOption = Annotated[str | None, typer.Option(metavar="MW/MIN", help="The ramp rate.")]


def _ramp(text: str | None) -> int | None:
    return None if text is None else max(0, options.thousandths(text, "--ramp"))


def _time(text: str | None, option: str) -> int | None:
    return None if text is None else options.time_ms(text, option)


def status(home: HomeOption, as_json: JsonOption = False) -> None:
    """Show the market, its sites and any alarms. Fails unless the coordinator is serving."""
    show(home, Client.status, as_json)


def instruct(
    code: CodeArgument,
    target: Annotated[str, typer.Option(metavar="MW", help="Sent-out MW.")],
    reason: ReasonOption,
    home: HomeOption,
    now: Annotated[
        bool, typer.Option("--now", help="Start at once, not with the next interval.")
    ] = False,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Pre-issue it for this time.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Keep it out of the merit order until then.")
    ] = None,
    ramp: RampOption = None,
    voice: Annotated[
        bool, typer.Option("--voice", help="It was given and accepted by voice.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Issue a manual instruction. It is stored even if the site is offline."""
    request = wire.InstructRequest(
        facility=code,
        target_kw=options.thousandths(target, "--target"),
        ramp_kw_per_min=_ramp(ramp),
        now=now,
        reason=reason,
        start_ms=_time(at, "--at"),
        until_ms=_time(until, "--until"),
        voice=voice,
    )
    show(home, lambda client: client.control_room.Instruct(request), as_json)


def list_instructions(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List instructions: by default, those of this interval and later."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.control_room.ListInstructions(request), as_json)


def confirm(
    code: CodeArgument,
    home: HomeOption,
    number: NumberOption = None,
    at: AtOption = None,
    as_json: JsonOption = False,
) -> None:
    """Confirm an instruction. From a dispatcher, this records a confirmation by voice."""
    request = wire.AnswerRequest(facility=code, number=number, time_ms=_time(at, "--at"))
    show(home, lambda client: client.control_room.Answer(request), as_json)


def cannot_comply(
    code: CodeArgument,
    reason: ReasonOption,
    home: HomeOption,
    mw: Annotated[str | None, typer.Option("--mw", metavar="MW", help="What it can reach.")] = None,
    ramp: RampOption = None,
    number: NumberOption = None,
    at: AtOption = None,
    as_json: JsonOption = False,
) -> None:
    """Answer that a facility can reach only some other MW, or ramp only more slowly."""
    if mw is None and ramp is None:
        raise InputError("State its capability, with --mw, --ramp or both.")
    request = wire.AnswerRequest(
        facility=code,
        number=number,
        capability_kw=None if mw is None else options.thousandths(mw, "--mw"),
        capability_ramp_kw_per_min=_ramp(ramp),
        reason=reason,
        time_ms=_time(at, "--at"),
    )
    show(home, lambda client: client.control_room.Answer(request), as_json)


def rebalance(
    reason: ReasonOption,
    home: HomeOption,
    hold: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="Keep it where it is. May be repeated.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Dispatch the present interval again at once, for security."""
    request = wire.RebalanceRequest(hold=hold or [], reason=reason)
    show(home, lambda client: client.control_room.Rebalance(request), as_json)


def limit(
    code: CodeArgument,
    mw: Annotated[str, typer.Option("--mw", metavar="MW", help="The most that it can give.")],
    reason: ReasonOption,
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Record an outage: by default, from now until `wem restore`."""
    request = wire.LimitAvailabilityRequest(
        facility=code,
        available_kw=options.thousandths(mw, "--mw"),
        range=time_range(first, last),
        reason=reason,
    )
    show(home, lambda client: client.control_room.LimitAvailability(request), as_json)


def restore(
    code: CodeArgument, reason: ReasonOption, home: HomeOption, as_json: JsonOption = False
) -> None:
    """Return a facility to the merit order after a trip, outage, hold or manual instruction."""
    request = wire.RestoreRequest(facility=code, reason=reason)
    show(home, lambda client: client.control_room.Restore(request), as_json)


def history(
    code: CodeArgument,
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List up to 2 hours of a meter's output, beside its instructed path and tolerance."""
    request = list_request(first, last, code)
    show(home, lambda client: client.control_room.GetHistory(request), as_json)


def register(app: typer.Typer) -> None:
    for command in (status, history, instruct, rebalance, limit, restore):
        app.command()(command)
    instructions = options.group(app, "instructions", "List and answer instructions.")
    instructions.command("list")(list_instructions)
    instructions.command()(confirm)
    instructions.command()(cannot_comply)
