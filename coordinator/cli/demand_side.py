"""Commands for Demand Side Programmes. Those that take a CASE need no coordinator."""

from pathlib import Path
from typing import Annotated, Literal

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
from wem_proto import demand_side_pb2 as wire
from wem_proto.errors import InputError

CaseArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[CASE]", help="A case folder. Without one, the live market is asked."),
]
MaybeHome = Annotated[
    Path | None,
    typer.Option("--home", envvar="WEM_HOME", metavar="HOME", help="If there is no CASE."),
]
RulesOption = Annotated[
    Literal["2012", "2013"] | None,
    typer.Option(help="For a CASE, in place of its setting demand_side_rules."),
]
AtOption = Annotated[
    str | None, typer.Option("--at", metavar="WHEN", help="A time or a Trading Day.")
]


def _home(home: Path | None, rules: str | None) -> Path:
    if rules:
        raise InputError("--rules is for a case folder. A live market runs by its own setting.")
    if home is None:
        raise InputError("Name a case folder, or give --home for the live market.")
    return home


def _at_ms(text: str | None) -> int | None:
    return None if text is None else options.instant_ms(text, "--at")


def order(
    case: CaseArgument = None,
    interval: Annotated[
        str | None, typer.Option(metavar="TIME", help="Its start. Live, the next by default.")
    ] = None,
    increase: Annotated[
        bool, typer.Option("--increase", help="The order for an increase in consumption.")
    ] = False,
    rules: RulesOption = None,
    home: MaybeHome = None,
    as_json: JsonOption = False,
) -> None:
    """Show an interval's Non-Balancing Dispatch Merit Order, first to be called first."""
    t = None if interval is None else options.time_ms(interval, "--interval")
    if case:
        from coordinator.cli import demand_side_study as study

        return study.order(study.Study(case, rules), t, increase, as_json)
    request = wire.OrderRequest(interval_ms=t, increase=increase)
    return show(_home(home, rules), lambda client: client.demand_side.GetOrder(request), as_json)


def programmes(
    case: CaseArgument = None,
    at: AtOption = None,
    rules: RulesOption = None,
    home: MaybeHome = None,
    as_json: JsonOption = False,
) -> None:
    """Check the programmes against the availability requirements, and show each one's class."""
    if case:
        from coordinator.cli import demand_side_study as study

        return study.programmes(study.Study(case, rules), _at_ms(at), as_json)
    request = wire.ProgrammeRequest(at_ms=_at_ms(at))
    return show(
        _home(home, rules), lambda client: client.demand_side.ListProgrammes(request), as_json
    )


def relevant_demand(
    case: CaseArgument = None,
    at: AtOption = None,
    rules: RulesOption = None,
    home: MaybeHome = None,
    as_json: JsonOption = False,
) -> None:
    """Show each programme's Relevant Demand, and its loads' contributions."""
    if case:
        from coordinator.cli import demand_side_study as study

        return study.relevant_demand(study.Study(case, rules), _at_ms(at), as_json)
    request = wire.ProgrammeRequest(at_ms=_at_ms(at))
    return show(
        _home(home, rules), lambda client: client.demand_side.GetRelevantDemand(request), as_json
    )


def calls(
    case: CaseArgument = None,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    rules: RulesOption = None,
    home: MaybeHome = None,
    as_json: JsonOption = False,
) -> None:
    """List calls, with what each delivered, was paid and must refund."""
    if case:
        from coordinator.cli import demand_side_study as study

        return study.calls(
            study.Study(case, rules), facility, options.span_ms(first, last), as_json
        )
    request = list_request(first, last, facility)
    return show(_home(home, rules), lambda client: client.demand_side.ListCalls(request), as_json)


def refunds(
    case: CaseArgument = None,
    at: AtOption = None,
    rules: RulesOption = None,
    home: MaybeHome = None,
    as_json: JsonOption = False,
) -> None:
    """List each month's refunds, within the yearly cap: live, for this Capacity Year."""
    if case:
        from coordinator.cli import demand_side_study as study

        return study.refunds(study.Study(case, rules), _at_ms(at), as_json)
    request = wire.ProgrammeRequest(at_ms=_at_ms(at))
    return show(_home(home, rules), lambda client: client.demand_side.ListRefunds(request), as_json)


def call(
    code: CodeArgument,
    mw: Annotated[str, typer.Option("--mw", metavar="MW", help="To curtail by.")],
    last: Annotated[str, typer.Option("--to", metavar="TIME", help="When the call ends.")],
    reason: ReasonOption,
    home: HomeOption,
    first: FromOption = None,
    increase: Annotated[
        bool, typer.Option("--increase", help="Have a dispatchable load consume more instead.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Call a programme by hand: by default, from as soon as its notice allows."""
    if (kw := options.thousandths(mw, "--mw")) <= 0:
        raise InputError("--mw must be above 0. To end a call, use `wem demand-side end`.")
    request = wire.CallRequest(
        facility=code,
        called_kw=-kw if increase else kw,
        range=time_range(first, last),
        reason=reason,
    )
    show(home, lambda client: client.demand_side.Call(request), as_json)


def end(
    code: CodeArgument,
    reason: ReasonOption,
    home: HomeOption,
    at: AtOption = None,
    as_json: JsonOption = False,
) -> None:
    """End a programme's calls: by default, as soon as the rules allow."""
    request = wire.EndCallRequest(facility=code, at_ms=_at_ms(at), reason=reason)
    show(home, lambda client: client.demand_side.EndCall(request), as_json)


def report(
    code: CodeArgument,
    home: HomeOption,
    loads: Annotated[
        list[str] | None, typer.Argument(metavar="[LOAD=MW]...", help="Each associated load.")
    ] = None,
    mw: Annotated[
        str | None, typer.Option("--mw", metavar="MW", help="The total, if it lists no loads.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Report what a programme with no site is consuming now, 5 minutes before each interval."""
    request = wire.ConsumptionReport(
        facility=code, total_kw=None if mw is None else options.thousandths(mw, "--mw")
    )
    for name, _, text in (each.rpartition("=") for each in loads or ()):
        if not name or name in request.load_kw:
            raise InputError(f"Give each load once, as LOAD=MW. {name or text!r} is not so.")
        request.load_kw[name] = options.thousandths(text, name)
    show(home, lambda client: client.demand_side.ReportConsumption(request), as_json)


def telemetry(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List each programme's and load's consumption as it stood before each interval."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.demand_side.ListTelemetry(request), as_json)


def register(app: typer.Typer) -> None:
    group = options.group(app, "demand-side", "Demand Side Programmes and dispatchable loads.")
    for command in (
        programmes,
        order,
        relevant_demand,
        calls,
        refunds,
        call,
        end,
        report,
        telemetry,
    ):
        group.command()(command)
