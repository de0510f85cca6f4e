"""Each test makes one mistake in the example, and must be told of that one and no other."""

import os
from datetime import date, timedelta

import pytest

from coordinator import WemError, run_case
from coordinator.tables.sheet import MAX_FILE_BYTES

T = "2024-03-04 17:00"
LIMITS = "effective_from,min_price,max_price,alt_max_price"
DRAW = ["trading_day,facility,number"] + [
    f"2024-03-04,{code},{n}" for n, code in enumerate(["KARRI", "TUART_CCGT", "WANDOO_GT"])
]


def assert_only(market, file, row, column, words):
    problems = market.problems()
    assert [(p.file, p.row, p.column) for p in problems] == [(file, row, column)], problems
    assert words in problems[0].message


EDITS = {
    "offers.csv": [
        ("53.90,120", "300.01,120", 7, "price", "limits of -1000.00 to 300.00"),
        ("240.00", "500.01", 8, "price", "to 500.00"),
        ("72.00", "500.01", 4, "price", "to 500.00"),
        ("-38.00", "-1000.01", 9, "price", "outside"),
        ("240.00,60", "240.00,-1", 8, "quantity_mw", "negative"),
        ("MAX,50", "MAX,50.001", 5, "quantity_mw", "totals 400.001 MW"),
        ("93.10,50", "93.10,51", 12, "quantity_mw", "offer for 2024-03-04T18:00"),
        (",WANDOO_GT,240.00,60", ",WANDOO_GT,1,1\n" * 11, 18, "facility", "at most 10"),
        (",KARRI,MAX,50", ",KARRI,1,1\n" * 33, 37, "facility", "at most 35"),
        ("-38.00,90", "-38,80\n,BANKSIA_WF,0,5", 10, "facility", "at most 1"),
        ("WANDOO_GT", "KARRI_GAS", 8, "facility", "portfolio's unit"),
        ("TUART_CCGT", "TUART_CGT", 6, "facility", "4 more of the rows"),
    ],
    "facilities.csv": [
        ("scheduled,200", "sheduled,200", 5, "type", "not one of"),
        ("scheduled,200", "scheduled,", 5, "capacity_mw", "blank"),
        ("portfolio,400", "portfolio,lots", 2, "capacity_mw", "not a number"),
        ("0.98", "98", 5, "loss_factor", "limit of 2"),
        ("0.98", "0", 5, "loss_factor", "above zero"),
        ("0.98", "0,98,", 5, None, "more cells"),
        ("4,4", "0,4", 5, "ramp_up_mw_per_min", "above zero"),
        ("6,liquid", "6,diesel", 6, "fuel", "not one of"),
        ("TUART_CCGT", "", 5, "facility", "blank"),
        ("TUART_ENERGY", "NOTIONAL", 5, "participant", "unlisted load"),
        ("KARRI_GAS,KARRI_POWER", "KARRI_GAS,KARRI_PWR", 4, "participant", "has none"),
        ("0.95,,,", "0.95\nWANDOO_GT,WANDOO_PEAKING,scheduled,6", 8, "capacity_mw", "row 6"),
        ("loss_factor", "los_factor", 1, "loss_factor", "did you mean"),
        ("fuel", "fuel_type", 1, "fuel", "did you mean"),
        ("facility,", "name,", 1, "facility", "missing"),
    ],
    "scada.csv": [
        (f"{T},WANDOO_GT,0,0\n", "", 2, "facility", "17:00:00+08:00 has no reading for WANDOO_GT"),
        (f"{T},WANDOO_GT", f"{T},Wandoo_GT", 5, "facility", "did you mean WANDOO_GT"),
        (f"{T},WANDOO_GT", "2024-03-04 17:01,WANDOO_GT", 5, "interval", "half hour"),
        ("30.2,61.4", "30,2,61,4", 6, None, "more cells"),
        ("30.2,61.4", ",61.4", 6, "energy_mwh", "blank"),
        ("30.2,61.4", f"30.2,61.4\n{T},KARRI,1,1", 7, "facility", "one by one"),
        ("25,50", "25,99999", 2, "eoi_mw", "together pass the limit"),
    ],
    "non_scheduled_forecasts.csv": [
        (f"{T},BANKSIA_WF", f"{T},WANDOO_GT", 2, "facility", "not non-scheduled"),
    ],
    "instructions.csv": [("KARRI,250", "KARRI_GAS,250", 2, "facility", "portfolio's unit")],
    "positions.csv": [(f"{T},MARRI_RETAIL", f"{T},NOTIONAL", 3, "participant", "unlisted load")],
    "market.toml": [
        ("seed", "sed", 5, None, "did you mean seed"),
        ("7", "7.5", 5, None, "seed: "),
        ("= 300", "= 300.001", 3, None, "max_price: "),
        ("= 300", "= nan", 3, None, "max_price: "),
        ("= 300", "= true", 3, None, "plain number"),
        ("= 300", "= $300", 3, None, "not valid TOML"),
        ("= 300", f"= 1e{'9' * 30}", None, None, "out of range"),
        ("= 300", "= 501", None, None, "limits must run"),
        ("# Every", "[market]\n#", 1, None, "no such setting"),
        ("# Every", "#" * 20_000, None, None, "limit of 16 KiB"),
    ],
}


@pytest.mark.parametrize(
    ("file", "edit"),
    [pytest.param(f, edit, id=f"{f}:{edit[-1]}") for f, edits in EDITS.items() for edit in edits],
)
def test_a_wrong_cell(market, file, edit):
    market.replace(file, *edit[:2])
    assert_only(market, file, *edit[2:])


@pytest.mark.parametrize(
    ("file", "lines", "row", "column", "words"),
    [
        ("random_numbers.csv", DRAW, 2, "facility", "no number for BANKSIA_WF"),
        ("random_numbers.csv", [*DRAW, "2024-03-04,BANKSIA_WF,1"], 5, "number", "row 3"),
        ("random_numbers.csv", [*DRAW, "2024-03-04,BANKSIA,9"], 5, "facility", "did you mean"),
        ("random_numbers.csv", [*DRAW, "Monday,BANKSIA_WF,9"], 5, "trading_day", "not a date"),
        ("price_limits.csv", [LIMITS, f"{T},0,-5,10"], 2, "max_price", "must run"),
        ("price_limits.csv", [LIMITS, ",0,5,10", f"{T},0,x,10"], 3, "max_price", "not a number"),
        ("soi.csv", ["interval,facility,soi_mw", f"{T},KARRI,1"], 2, "facility", "one by one"),
        ("services.csv", ["interval,facility,other_as", f"{T},KARRI,2"], 2, "other_as", "true"),
        (
            "availability.csv",
            ["interval,facility,available_mw", f"{T},BANKSIA_WF,1"],
            *(2, "facility", "forecast instead"),
        ),
        ("facilities.csv", ["facility,participant,type,capacity_mw"], None, None, "no facility"),
        ("services.csv", [], None, None, "header row"),
        ("constraints.csv", [], None, None, "header row"),
        ("availabilty.csv", [], None, None, "is it availability.csv?"),
        ("services.xls", [], None, None, "save it as services.csv"),
        ("services.csv.txt", [], None, None, "save it as services.csv"),
    ],
)
def test_a_wrong_file(market, file, lines, row, column, words):
    market.write(file, *lines)
    assert_only(market, file, row, column, words)


def test_faults_in_many_files_are_reported_together(market):
    market.replace("market.toml", "seed", "sed")
    market.replace("facilities.csv", "0.98", "x")
    market.replace("offers.csv", "MAX,50", "MAX,51")
    market.replace("offers.csv", "-38.00", "cheap")
    market.replace("demand.csv", "540.5", "")
    market.replace("scada.csv", f"{T},WANDOO_GT,0,0\n", "")
    assert [(p.file, p.row, p.column) for p in market.problems()] == [
        ("demand.csv", 3, "rdq_mw"),
        ("facilities.csv", 5, "loss_factor"),
        ("market.toml", 5, None),
        ("offers.csv", 5, "quantity_mw"),
        ("offers.csv", 9, "price"),
        ("scada.csv", 2, "facility"),
    ]


def test_a_facility_that_is_never_read_is_named_once(market):
    market.add("facilities.csv", "NEW,P,scheduled,10")
    assert_only(market, "scada.csv", 2, "facility", "no readings for NEW")


def test_a_portfolio_parted_from_its_units_is_not_asked_for_readings(market):
    market.replace("facilities.csv", "KARRI,KARRI_POWER", "KARRI,KARRI_PWR")
    assert [(p.file, p.row) for p in market.problems()] == [("facilities.csv", n) for n in (3, 4)]


def test_required_files(market):
    market.remove("facilities.csv", "offers.csv", "demand.csv", "scada.csv")
    assert [p.file for p in market.problems()] == ["demand.csv", "facilities.csv", "offers.csv"]


def test_a_case_that_is_not_a_folder(market):
    for place in (market.folder / "offers.csv", market.folder / "absent"):
        with pytest.raises(WemError, match="Cannot read the case folder"):
            run_case(place, market.out)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_on(market):
    os.mkfifo(market.folder / "services.csv")
    assert_only(market, "services.csv", None, None, "not a file")


def test_the_limit_on_file_size(market):
    os.truncate(market.folder / "offers.csv", MAX_FILE_BYTES + 1)
    assert_only(market, "offers.csv", None, None, "limit of 1024 MiB")


def test_the_limit_on_facilities(market):
    market.add("facilities.csv", *(f"G{n},P,scheduled,1" for n in range(4995)))
    assert_only(market, "facilities.csv", None, None, "limit of 5000 facilities")


def test_the_limit_on_participants(market):
    market.add("positions.csv", *(f"{T},P{n}" for n in range(4996)))
    assert_only(market, "positions.csv", None, None, "limit of 5000 participants")


def test_the_limit_on_dates_of_effect(market):
    days = (date(2020, 1, 1) + timedelta(n) for n in range(1001))
    market.write("price_limits.csv", LIMITS, *(f"{day} 08:00,-1000,300,500" for day in days))
    assert_only(market, "price_limits.csv", None, "effective_from", "limit of 1000 dates")


def test_a_standing_offer_must_fit_later_standing_data(market):
    market.add_dated("facilities.csv", f"WANDOO_GT,WANDOO_PEAKING,scheduled,50,,,,,{T}")
    assert_only(market, "offers.csv", 8, "quantity_mw", "capacity of 50.000")


def test_a_standing_offer_must_fit_later_price_limits(market):
    market.write("price_limits.csv", LIMITS, f"{T},-1000,100,200")
    assert_only(market, "offers.csv", 8, "price", "to 200.00")


def test_only_a_standing_offer_has_a_date_of_effect(market):
    market.add_dated("offers.csv", f"{T},WANDOO_GT,5,5,{T}")
    assert_only(market, "offers.csv", 13, "effective_from", "only a standing offer")


def test_a_facility_is_not_mentioned_before_it_takes_effect(market):
    market.add_dated("facilities.csv", "NEW,P,scheduled,10,,,,,2024-03-04 18:30")
    market.add("instructions.csv", f"{T},NEW,5")
    assert_only(market, "instructions.csv", 9, "facility", "not yet in effect")


def test_an_interval_before_every_facility(market):
    market.remove("scada.csv", "instructions.csv", "non_scheduled_forecasts.csv")
    market.write("facilities.csv", "facility,participant,type,capacity_mw,effective_from")
    market.add("facilities.csv", "G,P,scheduled,1,2024-03-04 18:00")
    market.write("offers.csv", "facility,price,quantity_mw")
    assert_only(market, "facilities.csv", None, "effective_from", "at 2024-03-04T17:00")
