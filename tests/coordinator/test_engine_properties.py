"""Made-up case folders through `run_case`: against the plain reference, and against invariants."""

from collections import Counter
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator import run_case
from coordinator.case import engine, layouts
from coordinator.folders.folder import read_case
from coordinator.tables.problems import Problems
from tests.coordinator.generated_cases import GeneratedCase
from tests.reference.folder import HALF_HOUR, Folder, market_time
from tests.reference.results import assert_same_rows, read_results
from tests.reference.run import run as run_reference
from tests.strategies import Dice, FineDice, seeds


def cases():
    dice = st.builds(lambda make, seed: make(seed), st.sampled_from([Dice, FineDice]), seeds())
    return st.builds(GeneratedCase, dice, size=st.integers(2, 7), length=st.integers(3, 8))


def run(case, scratch):
    """The folders of the case and of its results."""
    folder, out = case.write(Path(scratch, "case")), Path(scratch, "out")
    run_case(folder, out, merit_order=True)
    return folder, out


def result_bytes(case):
    with TemporaryDirectory() as scratch:
        _, out = run(case, scratch)
        return {path.name: path.read_bytes() for path in out.glob("*.csv")}


def assert_statements_sum_to_zero(results):
    for columns in (
        ["total_amount"],
        ["balancing_mwh"],
        ["energy_amount"],
        ["constrained_amount", "uplift_amount"],
    ):
        sums = Counter()
        for row in results.get("statements.csv", []):
            sums[row["interval"]] += sum(Fraction(row[column]) for column in columns)
        assert dict(sums) == {row["interval"]: 0 for row in results.get("prices.csv", [])}


def assert_targets_within_reach(folder, results):
    """Stated afresh from the ramp limits, so that it does not rest on the reference's dispatch."""
    targets_mw = {
        (market_time(row["interval"]), row["facility"]): Fraction(row["target_mw"])
        for row in results.get("dispatch.csv", [])
    }
    for interval in folder.demand:
        for facility in folder.facilities(interval):
            target_mw, soi_mw = targets_mw[interval, facility.name], facility.soi_mw
            if soi_mw is None:
                soi_mw = targets_mw.get((interval - HALF_HOUR, facility.name))
            assert target_mw >= 0
            if facility.available_mw is not None:
                assert target_mw <= facility.available_mw
            if soi_mw is not None and facility.ramp_up is not None:
                assert target_mw - soi_mw <= 30 * facility.ramp_up
            if soi_mw is not None and facility.ramp_down is not None:
                forced_down = target_mw == facility.available_mw
                assert forced_down or soi_mw - target_mw <= 30 * facility.ramp_down


@settings(max_examples=35)
@given(cases())
def test_results_balance_stay_within_reach_and_equal_the_reference(case):
    with TemporaryDirectory() as scratch:
        folder, out = run(case, scratch)
        results, wanted = read_results(out), run_reference(folder)
        assert_statements_sum_to_zero(results)
        assert_targets_within_reach(Folder(folder), results)
        assert_same_rows(results, wanted)
        assert results.keys() == wanted.keys()


@settings(max_examples=8)
@given(cases())
def test_reordering_facilities_and_all_other_rows_changes_no_byte(case):
    before = result_bytes(case)
    case.shuffle()
    assert result_bytes(case) == before


@settings(max_examples=6)
@given(cases(), st.sampled_from([1, 20]))
def test_the_size_of_the_engines_batches_changes_no_byte(case, cells):
    whole = result_bytes(case)
    with patch.object(engine, "_CELLS_AT_ONCE", cells):
        assert result_bytes(case) == whole


def test_a_case_too_big_for_one_batch_equals_the_reference(tmp_path):
    case = GeneratedCase(FineDice(3), size=4, length=60)
    metered = case.rows["scada"][0][0]
    for n in range(3000):
        case.add("positions", metered, f"SHOP_{n}", None, Fraction(n % 7, 1000))
    folder, out = run(case, tmp_path)
    inputs = read_case(folder, Problems())
    parts = Counter(part.layout for part in engine.results(inputs))
    assert min(parts[layouts.DISPATCH], parts[layouts.PRICES]) > len(inputs.periods)
    assert_same_rows(read_results(out), run_reference(folder))
