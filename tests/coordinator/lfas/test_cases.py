"""The manual's example, through `wem run`."""

import shutil
from decimal import Decimal

import pytest

from tests.coordinator.case.market import ROOT, Market

HEADER = "interval,facility,up_mw,up_price,down_mw,down_price,base_point_mw"


@pytest.fixture
def market(tmp_path):
    market = Market(tmp_path)
    shutil.rmtree(market.folder)
    shutil.copytree(ROOT / "examples" / "load-following", market.folder)
    return market


def numbers(market, file, column):
    return [Decimal(cell) for cell in market.result(file, column)]


def test_the_worked_example(market):
    totals = market.run(merit_order=True).totals
    assert market.result("lfas.csv", "facility") == ["COAL", "FLEET", "GAS"]
    assert numbers(market, "lfas.csv", "up_mw") == [20, 0, 10]
    assert numbers(market, "lfas.csv", "backup_down_mw") == [0, 10, 0]
    assert numbers(market, "dispatch.csv", "target_mw") == [180, 80, 40]
    assert market.result("merit_order.csv", "price", facility="GAS") == [
        "-1000.00",
        "80.00",
        "351.00",
    ]
    paid = {name: (each.constrained_amount, each.lfas_amount) for name, each in totals.items()}
    assert paid == {"ALPHA": (300, 140), "BETA": (600, 50), "STATE": (0, 20), "NOTIONAL": (0, 0)}
    assert totals["NOTIONAL"].uplift_amount == -1110
    assert totals["BETA"].total_amount == 1000 + 600 + 50
    assert sum(each.total_amount for each in totals.values()) == 0


def test_only_the_mw_that_the_instruction_left_room_for_are_paid(market):
    told = ("2026-03-02 09:30,COAL,195", "2026-03-02 09:30,GAS,0", "2026-03-02 09:30,FLEET,4")
    market.write("instructions.csv", "interval,facility,target_mw", *told)
    market.run()
    assert numbers(market, "lfas.csv", "lfas_amount") == [5 * 5 + 20 * 2, 4 * 2, 0]


def test_withheld_mw_raise_the_price(market):
    market.replace("offers.csv", "FLEET,50,300", "FLEET,50,110")
    market.write("lfas_offers.csv", HEADER, ",COAL,30,5,30,2,100")
    assert list(market.run().prices.values()) == [80]
    market.remove("lfas_offers.csv")
    assert list(market.run().prices.values()) == [50]
    assert not (market.out / "lfas.csv").exists()


def test_a_blocks_own_offer_replaces_the_standing_one_and_an_enablement_both(market):
    market.write("lfas_offers.csv", HEADER, ",COAL,20,5,0,,100", "2026-03-02 08:00,COAL,8,7,0,,0")
    market.run()
    assert market.result("lfas.csv", "lfas_amount") == ["56.00", "154.00"]
    market.write("lfas_enablement.csv", HEADER, "2026-03-02 09:30,GAS,1.5,3.33,0,0,0")
    market.run()
    assert market.result("lfas.csv", "lfas_amount") == ["5.00"]


def test_faults_in_offers_are_named(market):
    market.write(
        "lfas_offers.csv",
        HEADER,
        "2026-03-02 09:00,COAL,20,5,0,,100",
        ",COAL,20,,0,,100",
        ",GAS,30,1,0,,80",
        ",FLEET,0,,30,1,20",
        ",GAZ,1,1,0,,0",
    )
    assert [(each.row, each.column) for each in market.problems()] == [
        (2, "interval"),
        (3, "up_price"),
        (4, "up_mw"),
        (5, "base_point_mw"),
        (6, "facility"),
    ]
