"""Commands that need no running coordinator."""

import shutil
import tempfile
from functools import partial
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
    report: Annotated[
        bool,
        typer.Option("--report", help="Also write report.html, in DIR or else in this folder."),
    ] = False,
) -> None:
    """Forecast, dispatch, price and settle a case folder."""
    from coordinator import terminal
    from coordinator.folders.run import REPORT_FILE, run_folder
    from coordinator.staging import staged

    page = None
    if report:
        from coordinator.web.report import html

        page = partial(html, case.resolve().name)

    with tempfile.TemporaryDirectory() as scratch, terminal.progress_bar() as progress:
        summary = run_folder(case, out or Path(scratch), merit_order, progress, page)
        if report and not out:
            with staged(Path()) as draft:
                shutil.move(Path(scratch, REPORT_FILE), draft)
    for warning in summary.warnings:
        terminal.note(warning)
    terminal.show(*terminal.summary_tables(summary))
    names = ", ".join(path.name for path in summary.files)
    kept = f"Wrote {REPORT_FILE}. " * report + "Add --out DIR to keep the result tables."
    print(f"Wrote {names} in {out}" if out else kept)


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
    keep: Annotated[
        bool, typer.Option("--keep", help="Then go on at 10 times life's speed, until Ctrl-C.")
    ] = False,
) -> None:
    """Run a whole market on this machine, on a fast clock."""
    from coordinator.cli.running import run_until_signal
    from coordinator.demo.director import run_demo

    run_until_signal(run_demo(intervals, out, speed, scenario or [], keep))


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(demo)
