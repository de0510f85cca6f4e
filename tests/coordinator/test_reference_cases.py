"""The worked cases and the real day, whose right answers were not computed by this project."""

import csv
import os
from decimal import Decimal
from pathlib import Path

import pytest

from coordinator import run_case
from tests.reference.folder import market_time
from tests.reference.results import assert_same_rows, read_results
from tests.reference.run import run as run_reference


def case_names():
    """With no reference data there is one nameless case, for the fixture to skip."""
    folder = os.environ.get("WEM_REFERENCE_DATA")
    if not folder:
        return [""]
    names = sorted(path.name for path in Path(folder, "cases").iterdir() if path.is_dir())
    assert names, f"{folder} has no cases"
    return names


@pytest.fixture(params=case_names())
def case(request, reference_data):
    return reference_data / "cases" / request.param


def test_the_product_gives_every_expected_cell(case, tmp_path):
    run_case(case, tmp_path, merit_order=True)
    assert_same_rows(read_results(tmp_path), read_results(case / "expected"))


def test_the_plain_reference_gives_every_expected_cell(case):
    assert_same_rows(run_reference(case), read_results(case / "expected"))


@pytest.mark.parametrize(
    ("column", "published_column"),
    [("rdq_mw", "Total Generation (MW)"), ("non_scheduled_mw", "Non-Scheduled Generation (MW)")],
)
def test_a_real_days_totals_equal_those_published(
    reference_data, tmp_path, column, published_column
):
    summary = reference_data / "public-data" / "balancing-summary-2022-09-01.csv"
    published = {
        market_time(row["Trading Interval"]): Decimal(row[published_column])
        for row in csv.DictReader(summary.read_text(encoding="utf-8").splitlines())
        if row["Trading Date"] == "2022-09-01"
    }
    run_case(reference_data / "cases" / "swis-2022-09-01", tmp_path)
    rows = read_results(tmp_path)["prices.csv"]
    assert len(published) == 48
    assert {market_time(row["interval"]): Decimal(row[column]) for row in rows} == published
