"""Commands for the pre-dispatch plan, security constraints and load following."""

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
from wem_proto import security_pb2 as wire

NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="The constraint.")]


def plan(
    home: HomeOption,
    facility: Annotated[
        str | None, typer.Option(metavar="CODE", help="Show this facility's targets too.")
    ] = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the pre-dispatch plan: what binds, the reserves, and who runs out of merit."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.security.GetPlan(request), as_json)


def list_constraints(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """List constraints and their values as dispatched: by default, from this interval on."""
    show(home, lambda client: client.security.ListConstraints(list_request(first, last)), as_json)


def set_constraint(
    name: NameArgument,
    terms: Annotated[
        list[str],
        typer.Argument(
            metavar="CODE[=COEFFICIENT]...", help="The facilities. A coefficient is 1 by default."
        ),
    ],
    limit: Annotated[str, typer.Option(metavar="MW", help="The most that the sum may be.")],
    reason: ReasonOption,
    home: HomeOption,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Keep the sum of coefficient x target within a limit: by default, from now until lifted."""
    pairs = (term.rsplit("=", 1) if "=" in term else (term, "1") for term in terms)
    request = wire.SetConstraintRequest(
        name=name,
        terms=[wire.SetConstraintRequest.Term(facility=c, coefficient=text) for c, text in pairs],
        limit_kw=options.thousandths(limit, "--limit"),
        range=time_range(first, last),
        reason=reason,
    )
    show(home, lambda client: client.security.SetConstraint(request), as_json)


def lift_constraint(name: NameArgument, reason: ReasonOption, home: HomeOption) -> None:
    """Lift a constraint, from the next interval on."""
    request = wire.LiftConstraintRequest(name=name, reason=reason)
    show(home, lambda client: client.security.LiftConstraint(request), as_json=False)


def list_lfas(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List LFAS prices, enablement and offers: by default, from this interval on."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.security.ListLfas(request), as_json)


def swap_lfas(
    code: CodeArgument,
    reason: ReasonOption,
    home: HomeOption,
    force: Annotated[
        bool, typer.Option("--force", help="Swap even if the 20% and 70% rule does not require it.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Disable a failing provider to the end of the block, and call backup in its place."""
    request = wire.SwapLfasRequest(facility=code, reason=reason, force=force)
    show(home, lambda client: client.security.SwapLfas(request), as_json)


def register(app: typer.Typer) -> None:
    app.command()(plan)
    constraints = options.group(app, "constraints", "Security constraints.")
    constraints.command("list")(list_constraints)
    constraints.command("set")(set_constraint)
    constraints.command("lift")(lift_constraint)
    lfas = options.group(app, "lfas", "The market for load following.")
    lfas.command("list")(list_lfas)
    lfas.command("swap")(swap_lfas)
