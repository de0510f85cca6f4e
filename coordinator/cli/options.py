"""Options that several commands share, and the reading of their values."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated

import typer

from coordinator.tables.times import parse_time, parse_trading_day
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS
from wem_proto.units import MAX_KW

HomeOption = Annotated[
    Path,
    typer.Option(
        "--home", envvar="WEM_HOME", metavar="HOME", help="The folder that `wem init` made."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
CodeArgument = Annotated[str, typer.Argument(metavar="CODE", help="The facility.")]
FacilityOption = Annotated[str | None, typer.Option(metavar="CODE", help="This facility alone.")]
IntervalOption = Annotated[str, typer.Option(metavar="TIME", help="The start of the interval.")]
ReasonOption = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept on record.")]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="WHEN", help="The first Trading Day, or a time.")
]
ToOption = Annotated[
    str | None,
    typer.Option("--to", metavar="WHEN", help="The last Trading Day, or the time to stop before."),
]


def group(app: typer.Typer, name: str, description: str) -> typer.Typer:
    commands = typer.Typer(help=description, no_args_is_help=True, rich_markup_mode=None)
    app.add_typer(commands, name=name)
    return commands


def thousandths(text: str, option: str) -> int:
    """MW, MWh or MW a minute, exactly."""
    try:
        value = Decimal(text.strip())
        if abs(value) <= MAX_KW // 1000 and value == round(value, 3):
            return int(value * 1000)
    except (InvalidOperation, ArithmeticError):
        pass
    raise InputError(
        f"{option}: {text!r} is not a number up to {MAX_KW // 1000}, with at most three decimals."
    )


def span_ms(first: str | None, last: str | None) -> tuple[int | None, int | None]:
    from_ms = None if first is None else instant_ms(first, "--from")
    until_ms = None if last is None else instant_ms(last, "--to", DAY_MS)
    if from_ms is not None and until_ms is not None and until_ms <= from_ms:
        raise InputError("--to must come after --from.")
    return from_ms, until_ms


def time_ms(text: str, option: str) -> int:
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from error


def instant_ms(text: str, option: str, into_day_ms: int = 0) -> int:
    try:
        return parse_time(text) if ":" in text else parse_trading_day(text) + into_day_ms
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from error
