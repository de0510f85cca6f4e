"""Tables for the terminal. Users' text is never read as markup, and no figure is cut short."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, JustifyMethod, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from coordinator.folders.run import RunSummary

_WORDS = {
    word.lower(): word for word in ("MW", "MWh", "RDQ", "Hz", "SOI", "EOI", "TES", "LFAS", "MiB")
}
_MOST_PRICES_LISTED = 12


def show(*parts: RenderableType) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    for part in parts:
        if not console.is_terminal:
            console.width = 10_000
            console.width = max(80, console.measure(part).maximum)
        elif isinstance(part, Table) and _least_width(part) > console.width:
            part = _as_records(part)
        elif isinstance(part, Table):
            _fit(part, console.width)
        console.print(part)


def _fit(table: Table, width: int) -> None:
    """Left to itself, rich squeezes a table by cropping cells, and so changes numbers."""
    spare = width - _least_width(table)
    wanted = [
        (max(len(str(text)) for text in (c.header, *c.cells)) - (c.min_width or 0), n)
        for n, c in enumerate(table.columns)
    ]
    for served, (more, n) in enumerate(sorted(wanted)):
        given = min(more, spare // (len(wanted) - served))
        table.columns[n].width = (table.columns[n].min_width or 0) + given
        spare -= given


def _least_width(table: Table) -> int:
    _, right, _, left = table.padding
    return sum((column.min_width or 0) + left + right + 1 for column in table.columns) + 1


def _as_records(table: Table) -> Text:
    """For a terminal too narrow for the columns: a paragraph for each row, of the cells it has."""
    text = Text.assemble((str(table.title), "bold"), "\n")
    for row in zip(*(column.cells for column in table.columns), strict=True):
        given = [
            (c.header, value)
            for c, value in zip(table.columns, row, strict=True)
            if str(value) != "-"
        ]
        for n, (header, value) in enumerate(given):
            text.append(" | " if n else "\n").append(f"{header}: ", "dim").append(str(value))
        text.append("\n")
    return text


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Shown only on a terminal. Give it the stage, its size, and how much of it is done."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Reading")
        yield lambda stage, size, done: bar.update(
            task, description=cell(stage).plain, total=size, completed=done, refresh=True
        )


def note(text: object) -> None:
    print(f"wem: note: {text}", file=sys.stderr)


def heading(name: str) -> str:
    words = " ".join(_WORDS.get(word, word) for word in name.replace("_per_", "/").split("_"))
    return words[0].upper() + words[1:].replace("mw/", "MW/")


def cell(value: object) -> Text:
    match value:
        case None:
            return Text("-")
        case bool():
            return Text("yes" if value else "no")
        case datetime():
            return Text(f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(":00"))
        case Decimal():
            return Text(f"{value:,}")
    return Text("".join(letter if letter.isprintable() else "?" for letter in str(value)))


def table(title: str, names: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    listed = list(rows)
    shown = Table(title=Text(title), title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    shown.min_width, shown.padding = len(title), (0, 0, 0, 1)
    for n, name in enumerate(names):
        numeric = any(isinstance(row[n], Decimal) for row in listed)
        # Only text with spaces in it gives way to a narrow terminal.
        words = [
            word
            for text in (heading(name), *(cell(row[n]).plain for row in listed))
            for word in text.split()
        ]
        justify: JustifyMethod = "right" if numeric else "left"
        shown.add_column(
            Text(heading(name)),
            justify=justify,
            min_width=max(map(len, words), default=0),
            overflow="fold",
        )
    for row in listed:
        shown.add_row(*map(cell, row))
    return shown


def summary_tables(summary: "RunSummary") -> list[Table]:
    """A run's prices and payments."""
    series = {"forecast_price": summary.forecast_prices, "balancing_price": summary.prices}
    tables = [_prices({name: prices for name, prices in series.items() if prices})]
    if summary.official_prices:
        tables.append(_against_official(summary.prices, summary.official_prices))
    if summary.totals:
        totals = summary.totals.values()
        rarer = (
            n for n in ("lfas", "demand_side") if any(getattr(t, f"{n}_amount") for t in totals)
        )
        amounts = ["energy", "constrained", *rarer, "uplift", "total"]
        rows = [
            (name, total.balancing_mwh, *(getattr(total, f"{each}_amount") for each in amounts))
            for name, total in summary.totals.items()
        ]
        sums = [sum(column, Decimal()) for column in list(zip(*rows, strict=True))[1:]]
        names = ["participant", "balancing_mwh", *amounts]
        title = "Statements, in $ (positive is paid to the participant)"
        tables.append(table(title, names, [*rows, ("All", *sums)]))
    return tables


def _prices(series: Mapping[str, Mapping[datetime, Decimal]]) -> Table:
    intervals = sorted({interval for prices in series.values() for interval in prices})
    if len(intervals) <= _MOST_PRICES_LISTED:
        rows = (
            [interval, *(prices.get(interval) for prices in series.values())]
            for interval in intervals
        )
        return table("Prices, in $/MWh", ["interval", *series], rows)
    return table(
        f"Prices, in $/MWh, {cell(intervals[0])} to {cell(intervals[-1])}",
        ["series", "intervals", "lowest", "mean", "highest"],
        ((heading(name), *_spread(list(prices.values()))) for name, prices in series.items()),
    )


def _against_official(
    ours: Mapping[datetime, Decimal], theirs: Mapping[datetime, Decimal]
) -> Table:
    over = {interval: ours[interval] - price for interval, price in theirs.items()}
    worst = max(over, key=lambda interval: abs(over[interval]))
    means = (_spread(each)[2] for each in ([*over.values()], [*map(abs, over.values())]))
    equal = Decimal(list(over.values()).count(Decimal()))
    return table(
        "Our price less the official one, in $/MWh",
        ["intervals", "equal", "mean", "mean_size", "largest", "at"],
        [(Decimal(len(over)), equal, *means, over[worst], worst if over[worst] else None)],
    )


def _spread(prices: list[Decimal]) -> tuple[Decimal, ...]:
    mean = (sum(prices, Decimal()) / len(prices)).quantize(Decimal("0.01"), "ROUND_HALF_UP")
    return Decimal(len(prices)), min(prices), mean, max(prices)
