"""Reserve capacity commands. None needs a running coordinator."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from coordinator.cli.options import JsonOption, group, thousandths
from wem_proto.errors import InputError

_RULES = typer.Option(help="2013 for the amended rules, or 2012 for those before.")
_Rules = Annotated[Literal["2012", "2013"], _RULES]
_Wanted = Annotated[str, typer.Option(metavar="MW", help="The capacity that the class needs.")]
_Wanted2012 = Annotated[str | None, typer.Option(metavar="MW", help="Under the 2012 rules.")]
_Held = Annotated[
    str | None, typer.Option(metavar="MW", help="The capacity already held in this class.")
]


def auction(
    offers: Annotated[Path, typer.Argument(metavar="OFFERS.csv", help="The offers.")],
    class1_mw: _Wanted,
    class2_mw: _Wanted,
    class3_mw: _Wanted2012 = None,
    class4_mw: _Wanted2012 = None,
    held1_mw: _Held = None,
    held2_mw: _Held = None,
    held3_mw: _Held = None,
    held4_mw: _Held = None,
    trades: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Test these trades first, and buy what they leave."),
    ] = None,
    rules: _Rules = "2013",
    as_json: JsonOption = False,
) -> None:
    """Clear the Reserve Capacity Auction."""
    from coordinator.cli import capacity_reports

    wanted_kw = _by_class("class", (class1_mw, class2_mw, class3_mw, class4_mw), rules)
    held_kw = _by_class("held", (held1_mw, held2_mw, held3_mw, held4_mw), rules)
    capacity_reports.auction(offers, trades, wanted_kw, held_kw, as_json)


def trades(
    file: Annotated[Path, typer.Argument(metavar="TRADES.csv", help="The proposed trades.")],
    class1_mw: _Wanted,
    class2_mw: _Wanted,
    class3_mw: _Wanted2012 = None,
    class4_mw: _Wanted2012 = None,
    held1_mw: _Held = None,
    held2_mw: _Held = None,
    held3_mw: _Held = None,
    held4_mw: _Held = None,
    rules: _Rules = "2013",
    as_json: JsonOption = False,
) -> None:
    """Test bilateral trades, and find what is left for the auction."""
    from coordinator.cli import capacity_reports

    wanted_kw = _by_class("class", (class1_mw, class2_mw, class3_mw, class4_mw), rules)
    held_kw = _by_class("held", (held1_mw, held2_mw, held3_mw, held4_mw), rules)
    capacity_reports.trades(file, wanted_kw, held_kw, as_json)


def fuel(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The alternative fuels claimed.")],
    as_json: JsonOption = False,
) -> None:
    """Check that each alternative fuel can last 12 hours."""
    from coordinator.cli import capacity_reports

    capacity_reports.fuel(file, as_json)


def study(
    folder: Annotated[
        Path,
        typer.Argument(metavar="FOLDER", help="It holds demand.csv, fleet.csv and programmes.csv."),
    ],
    load: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this in place of demand.csv.")
    ] = None,
    target_mw: Annotated[
        str | None, typer.Option(metavar="MW", help="Divide this target among the classes.")
    ] = None,
    reserve_mw: Annotated[str, typer.Option(metavar="MW", help="Hold this in reserve.")] = "515",
    unserved_percent: Annotated[
        float, typer.Option(metavar="PERCENT", help="The share of demand that may go unserved.")
    ] = 0.002,
    rules: Annotated[
        Literal["2012", "2013"] | None,
        typer.Option(help="Use these rules, whatever the folder's market.toml says."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the minimum Class 1 capacity."""
    from coordinator.cli import capacity_reports

    if not 0 < unserved_percent < 100:
        raise InputError("--unserved-percent: give a number above 0 and below 100.")
    reserve_kw = _kw(reserve_mw, "--reserve-mw")
    target_kw = None if target_mw is None else _kw(target_mw, "--target-mw")
    capacity_reports.class_1_study(
        folder, load, rules, reserve_kw, unserved_percent, target_kw, as_json
    )


def _by_class(stem: str, texts: Sequence[str | None], rules: str) -> list[int]:
    classes, found_kw = 4 if rules == "2012" else 2, []
    for n, text in enumerate(texts, 1):
        option = f"--{stem}{n}-mw"
        if n > classes and text is not None:
            raise InputError(f"{option}: only the 2012 rules have Class {n}. Add --rules 2012.")
        found_kw.append(0 if text is None else _kw(text, option))
    return found_kw[:classes]


def _kw(text: str, option: str) -> int:
    if (kw := thousandths(text, option)) < 0:
        raise InputError(f"{option}: it must not be negative.")
    return kw


def register(app: typer.Typer) -> None:
    commands = group(app, "capacity", "Reserve capacity: trades, the auction and studies.")
    for command in (auction, trades, fuel, study):
        commands.command()(command)
