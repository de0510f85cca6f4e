import json

import pytest
from typer.testing import CliRunner

from coordinator.case import engine
from coordinator.cli.app import app
from tests.coordinator.case.market import contents
from wem_proto.errors import InputError

SEEN = "interval,facility,wind_speed_m_per_s,turbines_available,output_mw,curtailed_minutes"
CURVE = "facility,wind_speed_m_per_s,power_mw"


@pytest.fixture
def windy(market):
    """The wind farm is released at 17:00, has no instruction at 17:30, and is held at 18:00."""
    market.add("instructions.csv", "2024-03-04 17:00,BANKSIA_WF,90")
    market.add("instructions.csv", "2024-03-04 18:00,BANKSIA_WF,45")
    market.write("curtailment_methods.csv", "facility,method,turbines", "BANKSIA_WF,power_curve,30")
    market.write("power_curves.csv", CURVE, "BANKSIA_WF,12,90", "BANKSIA_WF,3,0")
    market.write(
        "observations.csv",
        SEEN,
        "2024-03-04 17:00,BANKSIA_WF,10.2,30",
        "2024-03-04 17:30,BANKSIA_WF,9.6,30",
        "2024-03-04 18:00,BANKSIA_WF,10.0000004,27",
    )
    return market


def estimates(market, *columns):
    market.run()
    return list(zip(*(market.result("curtailment.csv", name) for name in columns), strict=True))


def paid_mwh(market):
    return market.result("facility_settlement.csv", "constrained_off_mwh", facility="BANKSIA_WF")


def test_a_facility_that_was_instructed_down_is_paid_by_its_estimate(windy):
    found = estimates(windy, "interval", "unconstrained_mwh", "curtailed_mwh", "method")
    assert found == [("2024-03-04T18:00:00+08:00", "31.500", "8.600", "power_curve")]
    assert paid_mwh(windy) == ["0.000", "0.000", "8.600"]

    windy.replace("observations.csv", ",27", ",27,45,10")
    assert estimates(windy, "curtailed_mwh", "curtailed_s") == [("3.000", "600.000")]
    windy.replace("observations.csv", ",27,45,10", ",")
    assert estimates(windy, "unconstrained_mwh", "reason") == [
        ("", "too few readings of turbines available")
    ]
    windy.replace("scada.csv", "eoi_mw", "eoi_mw,unconstrained_mwh")
    windy.replace("scada.csv", "22.9,40.6", "22.9,40.6,26.9")
    assert estimates(windy, "unconstrained_mwh", "method") == [("26.900", "given")]
    assert paid_mwh(windy)[2] == "4.000"


def test_history_is_never_curtailed_and_does_not_depend_on_batches(windy, monkeypatch):
    windy.add_dated("curtailment_methods.csv", "BANKSIA_WF,similar_interval,30,2024-03-04 18:00")
    assert estimates(windy, "unconstrained_mwh", "similar_interval") == [
        ("27.180", "2024-03-04T17:00:00+08:00")
    ]
    windy.replace("instructions.csv", "BANKSIA_WF,90", "BANKSIA_WF,61")
    assert estimates(windy, "unconstrained_mwh", "method") == [
        ("36.000", "power_curve"),
        ("25.290", "similar_interval"),
    ]
    windy.add("observations.csv", "2024-03-01 12:00,BANKSIA_WF,10,30,70")
    windy.add("observations.csv", "2024-03-01 12:30,BANKSIA_WF,10,30,20,30")
    assert estimates(windy, "unconstrained_mwh")[1] == ("31.500",)
    together = contents(windy.out)
    monkeypatch.setattr(engine, "_CELLS_AT_ONCE", 1)
    windy.run()
    assert contents(windy.out)["curtailment.csv"] == together["curtailment.csv"]


def test_a_computed_target_curtails_only_if_it_leaves_the_forecast_unused(windy):
    windy.remove("instructions.csv")
    windy.run()
    assert not (windy.out / "curtailment.csv").exists()
    windy.write("demand.csv", "interval,rdq_mw", "2024-03-04 18:00,100")
    assert estimates(windy, "unconstrained_mwh") == [("31.500",)]


def test_without_observations_there_is_no_estimate_and_a_warning(windy):
    windy.remove("observations.csv")
    assert "without observations.csv" in str(windy.run().warnings)
    assert paid_mwh(windy) == ["0.000"] * 3


def test_faults_are_refused_with_their_place(windy):
    windy.add("power_curves.csv", "BANKSIA_WF,12,80", "BANKSIA_WF,20,90000", "WANDOO_GT,5,5")
    windy.add("curtailment_methods.csv", "TUART_CCGT,given")
    windy.add("observations.csv", "2024-03-04 16:00,BANKSIA_WF,-1,30,,31")
    assert sorted((p.file, p.row, p.column) for p in windy.problems()) == [
        ("curtailment_methods.csv", 3, "facility"),
        ("curtailment_methods.csv", 3, "method"),
        ("observations.csv", 5, "curtailed_minutes"),
        ("observations.csv", 5, "wind_speed_m_per_s"),
        ("power_curves.csv", 4, "wind_speed_m_per_s"),
        ("power_curves.csv", 5, "power_mw"),
        ("power_curves.csv", 6, "facility"),
        ("power_curves.csv", 6, "wind_speed_m_per_s"),
    ]


def power_curve(*args):
    arguments = ["power-curve", *map(str, args), "--json"]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


def test_a_curve_is_fitted_before_the_split_tested_after_it_and_used_by_a_case(windy, tmp_path):
    file = tmp_path / "farm log.txt"
    rows = [f"2024-02-13 00:{n:02},{9.5 + n % 2},{50 + n % 2 * 10},70," for n in range(50)]
    rows += [f"2024-02-13 01:{n:02},9.5,{n % 2 * 20},70,{n % 2}" for n in range(60)]
    later = ("10,57,60,", "10,51,60,", "10,-0.1,60,", "20,90,90,", ",55,60,", "10,9,60,true")
    rows += [f"2024-02-14 00:{n:02},{cells}" for n, cells in enumerate(later)]
    file.write_text("\n".join(["time,wind_speed,power_mw,theoretical_mw,curtailed", *rows]))
    out = ("--out", windy.folder / "power_curves.csv", "--facility", "BANKSIA_WF")
    found = power_curve(file, "--test-from", "2024-02-14 00:00", *out)
    assert [list(row.values()) for part in found.values() for row in part] == [
        [9.5, 50],
        [10.5, 60],
        ["fit", 110, 0, 30, 30, 0, 50],
        ["test", 6, 1, 1, 1, 1, 2],
        ["fitted", 3, 3.162, 1],
        ["theoretical", 6, 6.708, 6],
    ]
    assert estimates(windy, "unconstrained_mwh") == [("24.750",)]
    for options, message in (
        (("--test-from", "2024-02-13 00:47"), "there are 47"),
        (("--test-from", "2025-01-01 00:00"), "No row from"),
        (out[:2], "together"),
        (("--out", file, *out[2:]), "the history itself"),
    ):
        with pytest.raises(InputError, match=message):
            power_curve(file, *options)
    file.write_text("time,wind_speed\n2024-02-13 00:00,5")
    with pytest.raises(InputError, match=r"farm log\.txt, column power_mw or power_kw"):
        power_curve(file)


def test_a_curve_fitted_to_a_real_turbine_beats_its_theoretical_one(reference_data):
    file = reference_data / "public-data" / "wind-turbine-2018.csv"
    found = power_curve(file, "--test-from", "2018-04-01 00:00")
    assert sum(part["rows"] for part in found["history"]) == 25_000
    fitted, theoretical = found["errors"]
    for measure in ("mean_absolute_mw", "root_mean_square_mw"):
        assert fitted[measure] < 0.75 * theoretical[measure]
