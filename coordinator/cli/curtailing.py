"""Fitting a wind farm's power curve. It needs no running coordinator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coordinator.cli.options import JsonOption, thousandths, time_ms
from coordinator.tables.problems import Problems
from wem_proto.errors import InputError

if TYPE_CHECKING:
    from coordinator.case.curtailment.study import Study
    from wem_proto.report_pb2 import Report


def power_curve(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A history of time, wind speed and power.")
    ],
    test_from: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Fit to the rows before this, and test on the rest."),
    ] = None,
    cut_in: Annotated[
        str | None,
        typer.Option(metavar="M/S", help="No output in this wind or more is a stoppage: 4."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it as a power_curves.csv.")
    ] = None,
    facility: Annotated[
        str | None, typer.Option(metavar="CODE", help="The facility to name in that file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a power curve to a history of wind speed and output."""
    from coordinator import terminal
    from coordinator.case.curtailment.study import read_history, study, write_curve
    from coordinator.cli.printing import print_report

    from_ms = None if test_from is None else time_ms(test_from, "--test-from")
    cut_in_mm_per_s, code = _cut_in_mm_per_s(cut_in), _code(facility, out, file)
    problems = Problems()
    history = read_history(file, problems)
    for warning in problems.warnings:
        terminal.note(warning)
    found = study(history, cut_in_mm_per_s, from_ms)
    if out:
        write_curve(found.curve, code, out)
    print_report(_report(found), as_json)


def _cut_in_mm_per_s(text: str | None) -> int:
    from coordinator.rules.power_curves import CUT_IN_MM_PER_S, MOST_MM_PER_S

    speed = CUT_IN_MM_PER_S if text is None else thousandths(text, "--cut-in")
    if not 0 <= speed <= MOST_MM_PER_S:
        raise InputError(f"--cut-in must be from 0 to {MOST_MM_PER_S // 1000} m/s.")
    return speed


def _code(facility: str | None, out: Path | None, history: Path) -> str:
    from coordinator.tables.kinds import Name

    code = (facility or "").strip()
    if bool(code) != bool(out):
        raise InputError("Give --out and --facility together: the file names whose curve it is.")
    if out and (out.is_dir() or out.resolve() == history.resolve()):
        raise InputError(f"--out: {out} is a folder, or the history itself. Name another file.")
    try:
        return Name().clean(code)
    except ValueError as error:
        raise InputError(f"--facility: {error}.") from error


def _report(found: "Study") -> "Report":
    from coordinator.live.reports import section
    from wem_proto.report_pb2 import Report

    points = zip(found.curve.speeds_mm_per_s, found.curve.powers_kw, strict=True)
    counts = ((part, *each) for part, each in found.counts.items())
    sections = [
        section("curve", "wind_speed_m_per_s power_kw", points),
        section("history", "part rows# blank# curtailed# stoppages# off_curve# used#", counts),
    ]
    if found.errors:
        errors = ((name, *each) for name, each in found.errors.items())
        fields = "curve mean_absolute_kw root_mean_square_kw bias_kw"
        sections.append(section("errors", fields, errors))
    return Report(sections=sections)


def register(app: typer.Typer) -> None:
    app.command("power-curve")(power_curve)
