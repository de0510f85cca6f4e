import doctest
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

import coordinator
from coordinator import CaseError, WemError, run_case
from coordinator.case import layouts
from coordinator.folders import catalogue
from coordinator.rules.settings import Settings
from tests.coordinator.case.market import EXAMPLE, ROOT, contents

MANUAL = ROOT / "docs" / "case-files.md"
LATER = "2024-03-04 18:00"


def test_the_example(market):
    summary = market.run()
    assert list(summary.forecast_prices.values()) == [55, 72, 95, 240]
    assert list(summary.prices.values()) == [55, 72, 95]
    # Ramping to 30 MW at 6 MW/min gives 13.75 MWh, offered at $240 with the price at $95.
    assert summary.totals["WANDOO_PEAKING"].constrained_amount == Decimal("13.75") * (240 - 95)
    assert sum(total.total_amount for total in summary.totals.values()) == 0
    assert set(summary.files) == set(market.out.iterdir())
    assert summary.warnings == ()


def test_the_manuals_python_runs(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLE, tmp_path / "examples" / EXAMPLE.name)
    monkeypatch.chdir(tmp_path)
    text = MANUAL.read_text("utf-8").replace("```", "")
    test = doctest.DocTestParser().get_doctest(text, {}, MANUAL.name, str(MANUAL), 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted
    assert not outcome.failed


def test_the_manual_has_every_file_column_setting_and_public_name():
    pages = [page.read_text("utf-8") for page in sorted(MANUAL.parent.glob("*.md"))]
    for layout in (*catalogue.INPUTS, *catalogue.RESULTS):
        assert f"`{layout.file}`" in MANUAL.read_text("utf-8")
        about = "".join(page for page in pages if f"`{layout.file}`" in page)
        assert [c.header for c in layout.columns if f"`{c.header}`" not in about] == []
    text = MANUAL.read_text("utf-8") + MANUAL.with_name("rules.md").read_text("utf-8")
    assert [n for n in (*Settings.model_fields, *coordinator.__all__) if f"`{n}" not in text] == []


def test_the_order_of_rows_and_the_case_of_file_names_change_nothing(market):
    market.run(merit_order=True)
    before = contents(market.out)
    for path in list(market.folder.glob("*.csv")):
        header, *rows = market.lines(path.name)
        path.unlink()
        market.write(path.name.upper(), header, *reversed(rows))
    market.run(merit_order=True)
    assert contents(market.out) == before


def test_names_that_look_like_formulas_stay_text(market):
    for file in ("facilities.csv", "offers.csv", "scada.csv", "instructions.csv"):
        market.replace(file, "WANDOO_GT", "=1+1")
    market.replace("facilities.csv", "WANDOO_PEAKING", '"@Big ""W"", Ltd"')
    assert market.run().totals['@Big "W", Ltd'].total_amount == 3300
    assert "'=1+1" in market.result("dispatch.csv", "facility")
    assert '\'@Big "W", Ltd' in market.result("statements.csv", "participant")


def test_a_dated_facility_row_replaces_the_one_before(market):
    market.add_dated("facilities.csv", f"BANKSIA_WF,BUYER,non_scheduled,90,0.5,,,,{LATER}")
    totals = market.run().totals
    assert totals["BANKSIA_WIND"].balancing_mwh == Decimal("55.385")  # (30.2 + 28.1) x 0.95
    assert totals["BUYER"].balancing_mwh == Decimal("11.45")


def test_a_new_facility_joins_with_its_waiting_offer(market):
    market.add_dated("facilities.csv", "NEW,P,scheduled,10,,,,,2024-03-04 18:30")
    market.add("offers.csv", ",NEW,0,10")
    market.run()
    assert market.result("dispatch.csv", "target_mw", facility="NEW") == ["10.000"]


def test_a_facility_can_join_a_portfolio_later(market):
    market.add_dated(
        "facilities.csv", "WANDOO_GT,KARRI_POWER,portfolio_unit,60,,,,,2024-03-04 18:30"
    )
    market.run()
    assert len(market.result("dispatch.csv", "interval", facility="WANDOO_GT")) == 3


def test_a_dated_standing_offer_replaces_the_one_before(market):
    market.add_dated("facilities.csv", f"WANDOO_GT,WANDOO_PEAKING,scheduled,50,,,,,{LATER}")
    market.add_dated("offers.csv", f",WANDOO_GT,200,50,{LATER}")
    market.run(merit_order=True)
    prices = market.result("merit_order.csv", "price", facility="WANDOO_GT")
    assert prices == ["240.00", "240.00", "200.00", "200.00"]


def test_dated_price_limits_move_min_and_max(market):
    market.write("price_limits.csv", "effective_from,min_price,max_price,alt_max_price")
    market.add("price_limits.csv", f"{LATER},-500,310,520")
    market.run(merit_order=True)
    assert market.result("merit_order.csv", "price", rank="1") == ["-1000.00"] * 2 + ["-500.00"] * 2
    top = market.result("merit_order.csv", "price", facility="KARRI", quantity_mw="50.000")
    assert top == ["500.00"] * 2 + ["520.00"] * 2


def test_an_soi_serves_only_where_there_is_no_reading_before(market):
    rows = ("2024-03-04 17:00,TUART_CCGT,10", "2024-03-04 17:30,TUART_CCGT,10")
    market.write("soi.csv", "interval,facility,soi_mw", *rows)
    market.run()
    targets = market.result("dispatch.csv", "target_mw", facility="TUART_CCGT")
    assert targets[:2] == ["130.000", "200.000"]


def test_random_numbers_break_a_tie(market):
    market.replace("offers.csv", "240.00", "38.50")
    for numbers, first in (("0.2,0.11", "WANDOO_GT"), ("0.1,0.11", "KARRI")):
        codes = ("KARRI", "WANDOO_GT", "TUART_CCGT", "BANKSIA_WF")
        rows = map("2024-03-04,{},{}".format, codes, [*numbers.split(","), 5, 6])
        market.write("random_numbers.csv", "trading_day,facility,number", *rows)
        market.run(merit_order=True)
        assert market.result("merit_order.csv", "facility", price="38.50")[0] == first


@pytest.mark.parametrize("layout", layouts.INPUTS[1:], ids=lambda layout: layout.name)
def test_a_file_with_only_its_header_has_no_rows(market, layout):
    market.write(layout.file, ",".join(column.header for column in layout.columns))
    summary = market.run(merit_order=True)
    assert len(summary.files) == 7 + (layout is layouts.OFFICIAL_PRICES)
    assert len(summary.prices) == (0 if layout is layouts.SCADA else 3)
    assert len(summary.forecast_prices) == (0 if layout is layouts.DEMAND else 4)


def test_no_instructions_is_not_the_same_as_no_file_of_them(market):
    market.replace("demand.csv", "18:00,560", "18:00,700")  # so that WANDOO_GT has a target
    market.write("instructions.csv", "interval,facility,target_mw")
    assert market.run().totals["WANDOO_PEAKING"].constrained_amount == 0
    market.remove("instructions.csv")
    assert market.run().totals["WANDOO_PEAKING"].constrained_amount > 0


@pytest.mark.parametrize(
    ("file", "line", "words"),
    [
        ("notes\x1b.csv", "", r"notes\x1b.csv: it is not used"),
        (
            "positions.csv",
            f"{LATER},TUART_ENRGY,1,",
            "row 8, column participant: 'TUART_ENRGY' and",
        ),
        ("positions.csv", f"{LATER},Notional,1,", "two participants"),
        ("services.csv", "interval,facility\n2023-03-04 18:00,KARRI", "none of its intervals"),
        ("random_numbers.csv", "trading_day,facility,number\n2024-03-05,KARRI,1", "the seed"),
    ],
)
def test_warnings(market, file, line, words):
    market.add(file, line)
    [warning] = market.run().warnings
    assert words in str(warning)


def test_stale_results_go_and_other_files_stay(market):
    market.run(merit_order=True)
    (market.out / "notes.txt").write_text("mine")
    market.remove("scada.csv")
    market.run()
    ahead = {"forecast.csv", "dispatch.csv", "constraint_results.csv"}
    assert set(contents(market.out)) == {*ahead, "notes.txt"}


def test_results_may_sit_beside_their_case(market):
    run_case(market.folder, market.folder)
    assert run_case(market.folder, market.folder).warnings == ()


def test_a_refused_run_leaves_earlier_results(market):
    market.run(merit_order=True)
    before = contents(market.out)
    market.replace("demand.csv", "470", "x")
    with pytest.raises(CaseError):
        market.run()
    assert contents(market.out) == before


@pytest.mark.parametrize("failing_move", [1, 6, 7, 11])
@pytest.mark.parametrize("fault", [PermissionError(13, "in use"), KeyboardInterrupt()])
def test_a_failure_among_the_moves_restores_earlier_results(
    market, monkeypatch, failing_move, fault
):
    market.run(merit_order=True)
    before, replace, moves = contents(market.out), Path.replace, []

    def move(source, destination):
        moves.append(source)
        if len(moves) == failing_move:
            raise fault
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", move)
    market.replace("demand.csv", "470", "300")
    with pytest.raises(WemError if isinstance(fault, OSError) else KeyboardInterrupt):
        market.run()
    assert contents(market.out) == before


def test_places_that_cannot_take_results(market):
    (market.out / "prices.csv").mkdir(parents=True)
    for out, words in [
        (market.out, "is a folder"),
        (market.folder / "offers.csv" / "results", "is a file"),
        (market.out / ("x" * 300), "Cannot write"),
    ]:
        with pytest.raises(WemError, match=words):
            run_case(market.folder, out)
    assert set(contents(market.out)) == {"prices.csv"}
