"""Commands for what goes into the market, and what it publishes."""

from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli import options
from coordinator.cli.calling import list_request, sent, show, time_range
from coordinator.cli.options import (
    CodeArgument,
    FacilityOption,
    FromOption,
    HomeOption,
    JsonOption,
    ToOption,
)
from wem_proto import trading_pb2 as wire

PhysicalReason = Annotated[
    str,
    typer.Option(
        "--reason", metavar="TEXT", help="The physical reason for a change after gate closure."
    ),
]
CheckOption = Annotated[
    bool, typer.Option("--check", help="Say whether it would be accepted, and store nothing.")
]

# Past the coordinator's limit, which it states in refusing, there is no need to send the rest.
_MOST_SENT_BYTES = 2**20 + 1


def load(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A folder of case files.")],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Load standing data, offers and forecasts, all or nothing."""
    show(home, lambda client: client.load(case), as_json)


def submit_offers(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="In the layout of offers.csv.")],
    home: HomeOption,
    reason: PhysicalReason = "",
    check: CheckOption = False,
    as_json: JsonOption = False,
) -> None:
    """Submit standing and interval offers, all or nothing."""
    request = wire.SubmitOffersRequest(
        file=sent(file, _MOST_SENT_BYTES), reason=reason, check=check
    )
    show(home, lambda client: client.trading.SubmitOffers(request), as_json)


def submit(
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="lfas-offers, forecasts, resource-plans, guidelines or power-curves.",
        ),
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="In the layout of its case file.")],
    home: HomeOption,
    check: CheckOption = False,
    as_json: JsonOption = False,
) -> None:
    """Submit a table for your own facilities, all or nothing. For offers see `wem offers`."""
    request = wire.SubmitTableRequest(kind=kind, file=sent(file, _MOST_SENT_BYTES), check=check)
    show(home, lambda client: client.trading.SubmitTable(request), as_json)


def withdraw_offers(
    code: CodeArgument,
    intervals: Annotated[
        list[str], typer.Option("--interval", metavar="TIME", help="Its start. Repeat for more.")
    ],
    home: HomeOption,
    reason: PhysicalReason = "",
    check: CheckOption = False,
    as_json: JsonOption = False,
) -> None:
    """Withdraw an interval's own offer, so that the standing offer applies again."""
    intervals_ms = [options.time_ms(text, "--interval") for text in intervals]
    request = wire.WithdrawOffersRequest(
        facility=code, intervals_ms=intervals_ms, reason=reason, check=check
    )
    show(home, lambda client: client.trading.WithdrawOffers(request), as_json)


def list_offers(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the offers in force: by default, for the Balancing Horizon."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.trading.ListOffers(request), as_json)


def offer_history(
    home: HomeOption,
    facility: FacilityOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """List submissions, withdrawals and loads: by default, of the last 7 days."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.trading.ListReceipts(request), as_json)


def receipt(
    number: Annotated[int, typer.Argument(metavar="NUMBER", min=1, max=2**62, help="As listed.")],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Show a receipt, with the pairs that it stored and its flags."""
    request = wire.GetReceiptRequest(number=number)
    show(home, lambda client: client.trading.GetReceipt(request), as_json)


def facilities(
    home: HomeOption,
    facility: FacilityOption = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="By default, now.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show standing data and price limits, and the changes to come."""
    at_ms = None if at is None else options.time_ms(at, "--at")
    request = wire.ListFacilitiesRequest(at_ms=at_ms, facility=facility or "")
    show(home, lambda client: client.trading.ListFacilities(request), as_json)


def forecast(
    home: HomeOption,
    facility: Annotated[
        str | None, typer.Option(metavar="CODE", help="Show this facility's quantities.")
    ] = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show forecast prices and quantities: by default, for the Balancing Horizon."""
    request = list_request(first, last, facility)
    show(home, lambda client: client.trading.GetForecast(request), as_json)


def prices(
    home: HomeOption, first: FromOption = None, last: ToOption = None, as_json: JsonOption = False
) -> None:
    """List Balancing Prices: by default, of the last 24 hours."""
    request = time_range(first, last)
    show(home, lambda client: client.trading.ListPrices(request), as_json)


def merit_order(
    home: HomeOption,
    interval: Annotated[
        str | None, typer.Option(metavar="TIME", help="Its start. By default, the next.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show an interval's Balancing Merit Order, as far as your role may see it."""
    interval_ms = None if interval is None else options.time_ms(interval, "--interval")
    request = wire.GetMeritOrderRequest(interval_ms=interval_ms)
    show(home, lambda client: client.trading.GetMeritOrder(request), as_json)


def register(app: typer.Typer) -> None:
    for command in (load, submit, facilities, forecast, prices, merit_order):
        app.command()(command)
    offers = options.group(app, "offers", "Submit and list offers.")
    offers.command("submit")(submit_offers)
    offers.command("withdraw")(withdraw_offers)
    offers.command("list")(list_offers)
    offers.command("history")(offer_history)
    offers.command()(receipt)
