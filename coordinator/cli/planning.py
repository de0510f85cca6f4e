"""Commands for portfolio dispatch plans and Resource Plans."""

import typer

from coordinator.cli import options
from coordinator.cli.calling import list_request, show
from coordinator.cli.options import FacilityOption, FromOption, HomeOption, JsonOption, ToOption


def plan(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show each unit's part, and its guidelines: by default, for the Balancing Horizon."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.plans.GetPortfolioPlan(request), as_json)


def notices(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List significant changes to the plan: by default, about the last 24 hours or later."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.plans.ListPortfolioNotices(request), as_json)


def resource_plans(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set Resource Plans against positions and readings: by default, from this Trading Day on."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.plans.ListResourcePlans(request), as_json)


def register(app: typer.Typer) -> None:
    portfolio = options.group(app, "portfolio", "Show a portfolio's dispatch plan and its notices.")
    portfolio.command()(plan)
    portfolio.command()(notices)
    app.command("resource-plans")(resource_plans)
