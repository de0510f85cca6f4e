"""Commands for what goes into the market, and what it publishes."""

from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli.calling import show
from coordinator.cli.options import HomeOption, JsonOption


def load(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A folder of case files.")],
    home: HomeOption,
    as_json: JsonOption = False,
) -> None:
    """Load standing data, offers and forecasts, all or nothing."""
    show(home, lambda client: client.load(case), as_json)


def register(app: typer.Typer) -> None:
    app.command()(load)
