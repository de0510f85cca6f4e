"""AEMO's files as they come, workbooks, and cases too long to hold in memory."""

import os
import pty
import shutil
import subprocess
from decimal import Decimal

import pytest

from coordinator import run_case
from coordinator.case import engine
from coordinator.tables import clean, paging, reader
from tests.coordinator.case.market import ROOT, contents
from tests.coordinator.tables.test_workbook import book
from tests.support import command, run

SUBMISSIONS = (
    "Trading Date,Interval Number,Facility Code,Type,Submitted Price ($/MWh),"
    "Submitted Quantity (MW),BMO Quantity (MW)"
)


def test_effective_balancing_submissions(market):
    market.remove("offers.csv")
    rows = [
        "2024-03-04,19,KARRI,Balancing,MIN,300,250",
        "2024-03-04,19,KARRI,Unavailable,UNAV,90,90",
        "2024-03-04,19,KARRI,Balancing,MAX,10,10",
        "2024-03-04,19,TUART_CCGT,Unavailable,UNAV,100,",
        "2024-03-04,20,TUART_CCGT,Balancing,($40.00),100,80",
    ]
    market.write(name := "effective-balancing-submission-2024-03.csv", SUBMISSIONS, *rows)
    market.remove("non_scheduled_forecasts.csv")
    assert market.run(merit_order=True).warnings == ()
    assert market.result("merit_order.csv", "quantity_mw") == ["250.000", "10.000", "80.000"]
    shutil.rmtree(market.out)
    market.add(name, "2024-03-04,21,KARRI,Balancing,,5,5")
    [problem] = market.problems()
    assert (problem.file, problem.row, problem.column) == (name, 7, "Submitted Price ($/MWh)")


def test_our_prices_beside_the_official_ones(market):
    rows = (
        "2024-03-04 17:00,55",
        "2024-03-04 17:30,$80.00",
        "2024-03-04 18:00,",
        "2024-03-04 19:00,1",
    )
    market.write("official_prices.csv", "interval,price", *rows)
    shown = run("wem", "run", market.folder, "--out", market.out).stdout
    assert "2 1 -4.00 4.00 -8.00 2024-03-04 17:30" in " ".join(shown.split())
    assert market.result("price_differences.csv", "difference") == ["0.00", "-8.00"]


@pytest.mark.parametrize("name", ["balancing-summary-2022-09-01.csv", "demand.csv"])
def test_a_real_day_from_the_published_files(tmp_path, reference_data, name):
    source, case = reference_data / "cases/swis-2022-09-01", tmp_path / "case"
    case.mkdir()
    renamed = {"scada.csv": "facility-scada-2022-09.csv"}
    for path in source.glob("*.*"):
        shutil.copyfile(path, case / renamed.get(path.name, path.name))
    (case / "demand.csv").unlink()
    shutil.copyfile(reference_data / "public-data/balancing-summary-2022-09-01.csv", case / name)
    summary, usual = run_case(case, tmp_path / "out"), run_case(source, tmp_path / "usual")
    assert summary.prices == usual.prices
    assert usual.forecast_prices.items() <= summary.forecast_prices.items()
    assert summary.official_prices.keys() == summary.prices.keys()
    assert Decimal("51.58") in summary.official_prices.values()


def test_a_case_of_workbooks(market):
    market.run()
    before = contents(market.out)
    for path in list(market.folder.glob("*.csv")):
        rows = [line.split(",") for line in market.lines(path.name)]
        path.with_suffix(".xlsx").write_bytes(book(Sheet1=rows))
        path.unlink()
    assert market.run().warnings == ()
    assert contents(market.out) == before
    shutil.rmtree(market.out)
    market.write("demand.csv", "interval,rdq_mw")
    assert "is there too" in market.problems()[0].message


@pytest.mark.parametrize(
    "example", ["small-market", "portfolio", "load-following", "line-limit", "heatwave"]
)
def test_tables_on_disk_give_the_same_results(tmp_path, monkeypatch, example):
    usual = run_case(ROOT / "examples" / example, tmp_path / "usual", merit_order=True)
    monkeypatch.setattr(reader, "FAST_FROM_BYTES", 0)
    monkeypatch.setattr(reader, "PAGED_FROM_BYTES", 0)
    monkeypatch.setattr(clean, "PIECE_BYTES", 400)
    monkeypatch.setattr(paging, "PART_ROWS", 4)
    monkeypatch.setattr(engine, "_CELLS_AT_ONCE", 1)
    paged = run_case(ROOT / "examples" / example, tmp_path / "paged", merit_order=True)
    assert contents(tmp_path / "paged") == contents(tmp_path / "usual")
    assert (paged.totals, paged.warnings) == (usual.totals, usual.warnings)


def test_a_terminal_gets_a_progress_bar(market):
    screen, terminal = pty.openpty()
    argv, env = command("wem", "run", market.folder), os.environ | {"TERM": "xterm"}
    subprocess.run(argv, stderr=terminal, stdout=subprocess.DEVNULL, env=env, check=True)
    shown = os.read(screen, 2**16).decode()
    os.close(screen)
    os.close(terminal)
    assert "Running" in shown
    assert "100%" in shown
