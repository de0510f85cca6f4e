"""Commands that need no running coordinator."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer


def run(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The folder of input files.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the result tables here.")
    ] = None,
    merit_order: Annotated[
        bool, typer.Option("--merit-order", help="Also write the merit order.")
    ] = False,
) -> None:
    """Forecast, dispatch, price and settle a case folder."""
    from coordinator import terminal
    from coordinator.folders.run import run_folder

    with tempfile.TemporaryDirectory() as scratch, terminal.progress_bar() as progress:
        summary = run_folder(case, out or Path(scratch), merit_order, progress)
    for warning in summary.warnings:
        terminal.note(warning)
    terminal.show(*terminal.summary_tables(summary))
    names = ", ".join(path.name for path in summary.files)
    print(f"Wrote {names} in {out}" if out else "Add --out DIR to keep the result tables.")


def demo(
    intervals: Annotated[
        int, typer.Option(min=1, max=48, metavar="N", help="Stop once this many are settled.")
    ] = 3,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Leave the market here as a case folder, with its results."
        ),
    ] = None,
    speed: Annotated[
        int,
        typer.Option(min=1, metavar="TIMES", help="Run at most this many times as fast as life."),
    ] = 200,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="trip, refusal, cannot-comply, cut-link, or faults for all four; "
            "line-limit, lfas, or security for both; "
            "heatwave, or heatwave-2012 for the earlier rules.",
        ),
    ] = None,
) -> None:
    """Run a whole market on this machine, on a fast clock."""
    from coordinator.cli.running import run_until_signal
    from coordinator.demo.director import run_demo

    run_until_signal(run_demo(intervals, out, speed, scenario or []))


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(demo)
