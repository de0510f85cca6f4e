"""`wem capacity`, as a user runs it."""

import json
import shutil

import pytest

from coordinator.demand_side.capacity import files
from coordinator.demand_side.capacity.fuel import Fuel
from coordinator.tables.problems import CaseError, Problems
from tests.manual import ROOT, check_examples
from tests.support import run

HEADER = "facility,class,mw,price,status\n"


def auction(folder, rows, options):
    (folder / "bids.csv").write_text(HEADER + rows)
    return run("wem", "capacity", "auction", "bids.csv", *options.split(), cwd=folder)


def test_the_manual_has_a_true_example_of_each_command():
    ran = {tuple(command.split()[1:3]) for command in check_examples("docs/capacity.md")}
    assert {("capacity", name) for name in ("auction", "trades", "fuel", "study")} <= ran


@pytest.mark.parametrize(
    ("rows", "options", "price", "accepted", "shortfall"),
    [
        ("A,1,9.999,0.07,proposed\n", "", 0.07, ["A"], {"1": 0.001, "2": 5}),
        ("", "", None, [], {"1": 10, "2": 5}),
        (
            "A,3,4,1,operating\n",
            "--rules 2012 --class4-mw 7 --held1-mw 16",
            1,
            ["A"],
            {"1": 0, "2": 0, "3": 0, "4": 2},
        ),
    ],
)
def test_the_auction_prints_json(tmp_path, rows, options, price, accepted, shortfall):
    done = auction(tmp_path, rows, f"--class1-mw 10 --class2-mw 5 --json {options}")
    found = json.loads(done.stdout)
    assert (found["price"], found["accepted"], found["shortfall_mw"]) == (
        price,
        accepted,
        shortfall,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--class2-mw 1", "bids.csv, row 2, column class: Classes 3 and 4 exist only under"),
        ("--class2-mw 1 --class3-mw 1", "--class3-mw: only the 2012 rules"),
        ("--class2-mw -1", "--class2-mw: it must not be negative"),
    ],
)
def test_bad_input_is_refused(tmp_path, options, message):
    done = auction(tmp_path, "A,3,4,1,operating\n", f"--class1-mw 1 {options}")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_fuel_counts_at_exactly_12_hours_and_not_a_megajoule_less():
    supplies = ((12_000, 0), (11_999, 0), (0, 1000), (0, 999), (11_999, 999), (0, 0))
    counts = [Fuel("A", 100, 10_000, *supply).verdict()[0] for supply in supplies]
    assert counts == [True, False, True, False, False, False]


def test_a_study_takes_its_rules_from_the_folder_and_checks_programmes_by_them(tmp_path):
    folder = shutil.copytree(ROOT / "examples/capacity/study", tmp_path / "study")
    (folder / "market.toml").write_text('demand_side_rules = "2012"\n')
    with (folder / "programmes.csv").open("a") as file:
        file.write("SLOW,X,5,1,1,240,6,10:00,20:00,business\n")
    assert len(files.read_study(folder, None, None, Problems()).programmes) == 4
    with pytest.raises(CaseError, match="row 5, column notice_minutes"):
        files.read_study(folder, None, "2013", Problems())


def test_a_class_1_programme_shaves_nothing(tmp_path):
    folder, problems = shutil.copytree(ROOT / "examples/capacity/study", tmp_path / "s"), Problems()
    with (folder / "programmes.csv").open("a") as file:
        file.write("ALWAYS,X,5,1,1,0,24,00:00,24:00,all\n")
    assert len(files.read_study(folder, None, None, problems).programmes) == 3
    assert "ALWAYS is Class 1" in problems.warnings[-1].message


def test_a_row_of_totals_is_not_a_unit(tmp_path):
    folder = shutil.copytree(ROOT / "examples/capacity/study", tmp_path / "study")
    with (folder / "fleet.csv").open("a") as file:
        file.write("Total,3600,0.76\n")
    with pytest.raises(CaseError, match="row 22, column facility: it looks like a row of totals"):
        files.read_study(folder, None, None, Problems())
