"""Forecasting load from a file, by the live market's method."""

from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli.options import JsonOption, time_ms


def load_forecast(
    history: Annotated[
        Path, typer.Argument(metavar="HISTORY.csv", help="It has the columns interval and rdq_mw.")
    ],
    intervals: Annotated[
        int, typer.Option(metavar="N", help="How many intervals ahead, up to a week's 336.")
    ],
    backtest_from: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Instead, forecast each row from this one on, N intervals ahead."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Forecast the RDQ after a history's last row, or backtest the method on it."""
    from coordinator.cli import load_study

    from_ms = None if backtest_from is None else time_ms(backtest_from, "--backtest-from")
    load_study.run(history, intervals, from_ms, as_json)


def register(app: typer.Typer) -> None:
    app.command("load-forecast")(load_forecast)
