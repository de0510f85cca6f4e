"""Commands for what goes on record: events, advisories, tags and substitutions."""

from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import list_request, show, time_range
from coordinator.cli.options import (
    CodeArgument,
    FacilityOption,
    FromOption,
    HomeOption,
    IntervalOption,
    JsonOption,
    ReasonOption,
    ToOption,
)
from wem_proto import control_room_pb2 as wire
from wem_proto.errors import InputError

NumberArgument = Annotated[
    int, typer.Argument(metavar="NUMBER", min=1, max=2**62, help="As listed.")
]


def declare_event(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="trip or load_rejection.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="When it happened, to the second.")],
    reason: ReasonOption,
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Declare an event, so that the reserve providers' response counts in settlement."""
    request = wire.DeclareEventRequest(
        kind=kind, time_ms=options.time_ms(at, "--at"), reason=reason
    )
    show(home, lambda client: client.control_room.DeclareEvent(request), as_json)


def withdraw_event(number: NumberArgument, reason: ReasonOption, home: HomeOption) -> None:
    """Withdraw an event that did not happen, or not at that time."""
    request = wire.WithdrawRequest(number=number, reason=reason)
    show(home, lambda client: client.control_room.WithdrawEvent(request), as_json=False)


def list_events(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """List events, each facility's response to them, and frequency excursions."""
    show(home, lambda client: client.control_room.ListEvents(list_request(first, last)), as_json)


def issue_advisory(
    kind: Annotated[
        str, typer.Argument(metavar="TYPE", help="A letter from A to L or Z, or its name.")
    ],
    text: Annotated[str, typer.Argument(metavar="TEXT", help="The whole market sees it.")],
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Issue an advisory: by default, from now to the end of the interval."""
    request = wire.IssueAdvisoryRequest(type=kind, text=text, range=time_range(first, last))
    show(home, lambda client: client.control_room.IssueAdvisory(request), as_json)


def withdraw_advisory(
    number: NumberArgument, reason: ReasonOption, home: HomeOption, as_json: JsonOption = False
) -> None:
    """Withdraw an advisory before it lapses."""
    request = wire.WithdrawRequest(number=number, reason=reason)
    show(home, lambda client: client.control_room.WithdrawAdvisory(request), as_json)


def list_advisories(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """List advisories: by default, those in force or yet to start."""
    show(
        home, lambda client: client.control_room.ListAdvisories(list_request(first, last)), as_json
    )


def list_tags(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List non-compliance and governor responses: by default, this Trading Day's."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.control_room.ListTags(request), as_json)


def lift_tags(
    code: CodeArgument,
    interval: IntervalOption,
    reason: ReasonOption,
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Lift a facility's tags for an interval, which is then settled again."""
    interval_ms = options.time_ms(interval, "--interval")
    request = wire.LiftTagsRequest(facility=code, interval_ms=interval_ms, reason=reason)
    show(home, lambda client: client.control_room.LiftTags(request), as_json)


def substitute(
    code: CodeArgument,
    interval: IntervalOption,
    reason: ReasonOption,
    home: HomeOption,
    eoi: Annotated[str | None, typer.Option(metavar="MW", help="End of Interval MW.")] = None,
    energy: Annotated[str | None, typer.Option(metavar="MWH", help="Sent-out energy.")] = None,
    unconstrained: Annotated[
        str | None, typer.Option(metavar="MWH", help="What it would have made if not curtailed.")
    ] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Go back to the readings.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Substitute a meter's values for an interval, in place of any earlier substitution."""
    given = {"--eoi": eoi, "--energy": energy, "--unconstrained": unconstrained}
    values = [
        None if text is None else options.thousandths(text, name) for name, text in given.items()
    ]
    if withdraw != (values == [None] * 3):
        raise InputError(f"Give any of {', '.join(given)}, or else --withdraw.")
    request = wire.SubstituteRequest(
        facility=code,
        interval_ms=options.time_ms(interval, "--interval"),
        eoi_kw=values[0],
        energy_kwh=values[1],
        unconstrained_kwh=values[2],
        reason=reason,
    )
    show(home, lambda client: client.control_room.Substitute(request), as_json)


def register(app: typer.Typer) -> None:
    app.command()(substitute)
    events = options.group(app, "events", "Trips, load rejections and frequency excursions.")
    events.command("list")(list_events)
    events.command("declare")(declare_event)
    events.command("withdraw")(withdraw_event)
    advisories = options.group(app, "advisories", "Dispatch Advisories.")
    advisories.command("list")(list_advisories)
    advisories.command("issue")(issue_advisory)
    advisories.command("withdraw")(withdraw_advisory)
    tags = options.group(app, "tags", "Non-compliance.")
    tags.command("list")(list_tags)
    tags.command("lift")(lift_tags)
