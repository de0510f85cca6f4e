"""Worked cases, from files to files."""

import shutil
import subprocess
import sys

import pytest

from tests.coordinator.case.market import EXAMPLE, ROOT, Market

LINE_LIMIT = ROOT / "examples" / "line-limit"
T0, T1, T2 = "2024-03-04 17:00", "2024-03-04 17:30", "2024-03-04 18:00"
HEADER = "interval,constraint,facility,coefficient,limit_mw,from,until"


@pytest.fixture
def market(tmp_path):
    market = Market(tmp_path)
    shutil.rmtree(market.folder)
    shutil.copytree(LINE_LIMIT, market.folder)
    return market


def rows(market, file):
    """With the time of day for the interval, and whole MW without their decimals."""
    lines = (market.out / file).read_text().replace(".000", "").splitlines()[1:]
    return [line[11:16] + line[25:] for line in lines]


def targets(market, facility):
    return [float(mw) for mw in market.result("dispatch.csv", "target_mw", facility=facility)]


def reserve_market(market, columns, *facilities, demand):
    """Each facility is 'code,type,capacity,...', and offers it all dearer than the one before."""
    market.remove("constraints.csv", "non_scheduled_forecasts.csv")
    header = f"participant,facility,type,capacity_mw,{columns}"
    market.write("facilities.csv", header, *(f"P,{row}" for row in facilities))
    cells = (row.split(",") for row in facilities if "portfolio_unit" not in row)
    offers = (f"{code},{10 * n},{mw}" for n, (code, _, mw, *_) in enumerate(cells))
    market.write("offers.csv", "facility,price,quantity_mw", *offers)
    market.write("demand.csv", "interval,rdq_mw", f"{T0},{demand}")


def test_the_example(market):
    market.run()
    assert rows(market, "constraint_results.csv") == [
        "17:00,NORTH_LINE,230,250,0,false",
        "17:30,NORTH_LINE,250,250,0,true",
        "18:00,NORTH_LINE,250,250,0,true",
    ]
    assert rows(market, "out_of_merit.csv")[2:] == [
        "18:00,CITY_CCGT,105,140,balance,NORTH_LINE,true",
        "18:00,CITY_PEAKER,0,15,min_generation,NORTH_LINE,true",
        "18:00,NORTH_COAL,200,150,constraint,NORTH_LINE,true",
    ]
    assert not (market.out / "reserves.csv").exists()


def test_highs_is_loaded_only_when_something_is_broken(market):
    market.replace("constraints.csv", "250", "300")
    script = (
        "import sys, coordinator\n"
        "for case in sys.argv[2:]:\n"
        "    coordinator.run_case(case, sys.argv[1]); print('highspy' in sys.modules)"
    )
    command = [sys.executable, "-c", script, market.out, EXAMPLE, market.folder, LINE_LIMIT]
    assert subprocess.check_output(command, text=True).split() == ["False", "False", "True"]


def test_which_constraints_are_in_force(market):
    market.write(
        "constraints.csv",
        HEADER,
        ",Z,NORTH_COAL,1,190,,",
        f"{T1},Z,NORTH_WIND,0.5,40,,",
        f",A,CITY_CCGT,-1,0,{T1},{T2}",
    )
    market.run()
    assert rows(market, "constraint_results.csv") == [
        "17:00,Z,130,190,0,false",
        "17:30,A,-40,0,0,false",
        "17:30,Z,40,40,0,true",
        "18:00,Z,190,190,0,true",
    ]


def test_a_limit_out_of_reach_is_violated_least_and_the_next_ramp_starts_from_there(market):
    market.write("constraints.csv", HEADER, f"{T1},OUT,NORTH_COAL,1,0,,")
    market.run()
    assert rows(market, "constraint_results.csv") == ["17:30,OUT,60,0,60,true"]
    # It can ramp down to 10 MW, but not run there.
    assert targets(market, "NORTH_COAL") == [130, 60, 180]


def test_a_contract_goes_ahead_of_cheaper_relief(market):
    terms = (f",CITY,{code},-1,-50,," for code in ("CITY_CCGT", "CITY_PEAKER"))
    market.write("constraints.csv", HEADER, *terms)
    market.write(
        "network_contracts.csv",
        "interval,facility,contract_mw",
        ",CITY_PEAKER,55",
        f"{T1},CITY_PEAKER,0",
    )
    market.run()
    assert targets(market, "CITY_PEAKER") == [55, 0, 0]
    assert "17:00,CITY_PEAKER,0,55,network_contract,CITY,true" in rows(market, "out_of_merit.csv")


def test_the_largest_unit_is_backed_off_except_in_an_emergency(market):
    units = ("A,scheduled,200,,", "B,scheduled,100,,", "C,scheduled,100,70,20")
    reserve_market(
        market, "spinning_reserve_mw,min_generation_mw", *units, "D,scheduled,90,14,5", demand=180
    )
    market.run()
    # C's own loss must be covered too, and only D can do that.
    assert rows(market, "out_of_merit.csv") == [
        "17:00,A,180,120,reserve,spinning,true",
        "17:00,B,0,35,balance,spinning,true",
        "17:00,C,0,20,reserve,spinning,true",
        "17:00,D,0,5,reserve,spinning,true",
    ]
    assert rows(market, "reserves.csv") == ["17:00,spinning,84,84,0,true"]
    assert rows(market, "reserve_providers.csv") == ["17:00,C,70,0,0,0", "17:00,D,14,0,0,0"]
    market.write("operating_states.csv", "interval,state", f"{T0},emergency")
    market.run()
    assert rows(market, "reserves.csv") == ["17:00,spinning,126,0,126,true"]
    assert not (market.out / "out_of_merit.csv").exists()


def test_a_portfolio_risks_only_its_largest_unit(market):
    units = ("U1,portfolio_unit,100,40,9", "U2,portfolio_unit,80,35,", "U3,portfolio_unit,80,35,")
    columns = "spinning_reserve_mw,ready_reserve_mw"
    reserve_market(market, columns, "ALL,portfolio,260,,", *units, demand=140)
    market.run()
    assert rows(market, "reserves.csv") == [
        "17:00,spinning,70,110,0,false",
        "17:00,ready_15_minutes,30,9,21,true",
        "17:00,ready_4_hours,49,9,40,true",
    ]


def test_lfas_is_not_also_reserve(market):
    columns = "spinning_reserve_mw,load_rejection_mw,min_generation_mw"
    reserve_market(market, columns, "A,scheduled,100,90,90,10", demand=60)
    market.write(
        "lfas_enablement.csv", "interval,facility,up_mw,down_mw,base_point_mw", f"{T0},A,15,20,60"
    )
    market.run()
    assert rows(market, "reserve_providers.csv") == ["17:00,A,25,30,0,0"]


def test_faults_in_constraints_are_placed(market):
    market.write(
        "constraints.csv",
        HEADER,
        ",A,NORTH_COAL,1,10,,",
        ",A,NORTH_WIND,1,11,,",
        ",A,NORTH_COAL,2,10,,",
        f",A,CITY_CCGT,1,10,,{T1}",
        f",B,CITY_CCGT,1,10,{T1},{T1}",
        f"{T0},A,CITY_CCGT,1,12,{T0},",
        ",C,CITY_CCGT,1,x,x,",
        ",C,NOBODY,1,10,,",
    )
    assert [(problem.row, problem.column) for problem in market.problems()] == [
        (3, "limit_mw"),
        (4, "facility"),
        (5, "until"),
        (6, "until"),
        (7, "from"),
        (8, "limit_mw"),
        (8, "from"),
        (9, "facility"),
    ]
    market.write("constraints.csv", HEADER, *(f",C{n},CITY_CCGT,1,10,," for n in range(1001)))
    assert "limit of 1000" in market.problems()[0].message


def test_a_violation_is_said_aloud_and_a_name_in_two_cases_refused(market):
    header = "constraint,facility,coefficient,limit_mw"
    market.write("constraints.csv", header, "Line,CITY_CCGT,1,-1")
    [warning] = market.run().warnings
    assert "a constraint is violated in 3 of the intervals" in warning.message
    shutil.rmtree(market.out)
    market.add("constraints.csv", "line,NORTH_COAL,1,-1")
    assert [(each.row, each.column) for each in market.problems()] == [(3, "constraint")]
