"""The kernels check no bounds, so a bad array must be refused before it reaches one."""

import numpy as np
import pytest

import core_ext
from core_ext import MAX_FACILITIES, MAX_KW, MAX_LOSS_FACTOR_PPM, MAX_PAIRS, MAX_PRICE_CENTS, Offers
from tests.core_ext import arrays, markets
from tests.core_ext.arrays import ints
from tests.strategies import Dice

SIZE = 3
KW, SIGNED_KW = (0, MAX_KW), (-MAX_KW, MAX_KW)
PRICE = (-MAX_PRICE_CENTS, MAX_PRICE_CENTS)
PARTICIPANT = (0, len(arrays.NAMES) - 1)
RANGES = {
    "non_scheduled": (0, 1),
    "follows": (0, 1),
    "compliant": (0, 1),
    "standing": (0, 2),
    "services": (0, 7),
    "draw_rank": (0, MAX_FACILITIES),
    "loss_factor_ppm": (1, MAX_LOSS_FACTOR_PPM),
    "ramp_up_kw_per_min": (1, MAX_KW),
    "ramp_down_kw_per_min": (1, MAX_KW),
    "price_cents": PRICE,
    "cap_cents": PRICE,
    "constrained_cents": (0, 2**63 // MAX_FACILITIES),
    "energy_kwh": SIGNED_KW,
    "unconstrained_kwh": SIGNED_KW,
    "instructed_kwh": SIGNED_KW,
    "ncp_kwh": SIGNED_KW,
    "participant": PARTICIPANT,
    "facility_participant": PARTICIPANT,
}


def good_arguments():
    dice = Dice(1)
    market = markets.market(dice, SIZE)
    book, soi_kw, each = arrays.book(market), arrays.soi_kw(market), [1] * markets.INTERVALS
    forecast = {"book": book, "non_scheduled_kw": arrays.forecast_kw(market)}
    positions = [markets.positions(dice) for _ in each]
    return {
        "merit_order": forecast,
        "dispatch": forecast | {"rdq_kw": ints(each), "soi_kw": soi_kw, "follows": ints(each)},
        "price": {"book": book, "soi_kw": soi_kw, "eoi_kw": arrays.eoi_kw(market)},
        "settle_facilities": {
            "book": book,
            "price_cents": ints(each),
            "performance": arrays.performance(market),
        },
        "settle_participants": arrays.statement_arguments(
            market, each, positions, np.ones_like(soi_kw)
        ),
    }


GOOD = good_arguments()
GOOD["dispatch_with_order"] = GOOD["dispatch"]
BOOK = GOOD["merit_order"]["book"]
RANGES["in_force"] = (0, len(BOOK.offers.first_pair) - 2)
RANGES["first_pair"] = (0, len(BOOK.offers.price_cents))


def with_first_cell(array, value):
    changed = array.copy()
    changed.flat[0] = value
    return changed


def spoiled(name, array):
    low, high = RANGES.get(name, KW)
    yield "too low", with_first_cell(array, low - 1)
    yield "too high", with_first_cell(array, high + 1)
    yield "short", array[:-1].copy()
    yield "narrow", array[..., :-1].copy()
    yield "extra axis", array[..., None].copy()
    yield "32 bits", array.astype(np.int32)
    yield "floats", array.astype(np.float64)
    yield "strided", np.repeat(array, 2, axis=-1)[..., ::2]


def with_one_array_spoiled(fields):
    """Each way to spoil each array, however deep it lies in named tuples."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            for how, array in spoiled(name, value):
                yield f"{name}: {how}", fields | {name: array}
        elif isinstance(value, tuple):
            for what, inner in with_one_array_spoiled(value._asdict()):
                yield f"{name}.{what}", fields | {name: type(value)(**inner)}


def is_refused(call, arguments):
    try:
        getattr(core_ext, call)(**arguments)
    except ValueError:
        return True
    return False


@pytest.mark.parametrize("call", GOOD)
def test_every_array_is_refused_with_a_wrong_value_shape_or_type(call):
    assert not is_refused(call, GOOD[call])
    trials = dict(with_one_array_spoiled(GOOD[call]))
    assert trials
    assert [what for what, arguments in trials.items() if not is_refused(call, arguments)] == []


def offering(first_pair, quantities_kw):
    quantity_kw = ints(quantities_kw)
    in_force = np.zeros_like(BOOK.offers.in_force)
    return {"offers": Offers(in_force, ints(first_pair), np.zeros_like(quantity_kw), quantity_kw)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_price_cents": BOOK.max_price_cents}, "price limits"),
        ({"min_price_cents": -MAX_PRICE_CENTS - 1}, "price limits"),
        ({"alt_max_price_cents": BOOK.max_price_cents - 1}, "price limits"),
        ({"alt_max_price_cents": MAX_PRICE_CENTS + 1}, "price limits"),
        (offering([0, 0], []), "pairs in an offer"),
        (offering([2, 1], [1, 1]), "pairs in an offer"),
        (offering([0, MAX_PAIRS + 1], [1] * (MAX_PAIRS + 1)), "pairs in an offer"),
        (offering([0, 2], [MAX_KW, 1]), "total"),
        ({"draw_rank": np.zeros_like(BOOK.draw_rank)}, "draw_rank"),
        ({"fleet": BOOK.fleet._replace(cap_cents=ints([0] * (MAX_FACILITIES + 1)))}, "facilities"),
    ],
)
def test_a_book_at_odds_with_itself_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        core_ext.merit_order(**GOOD["merit_order"] | {"book": BOOK._replace(**changes)})


@pytest.mark.parametrize("notional", [-1, len(arrays.NAMES)])
def test_the_notional_participant_must_be_one_of_them(notional):
    assert is_refused("settle_participants", GOOD["settle_participants"] | {"notional": notional})


def test_payments_to_more_facilities_than_can_be_summed_are_refused():
    count = MAX_FACILITIES + 1
    too_many = {
        "facility_participant": np.zeros(count, np.int64),
        "constrained_cents": np.ones((markets.INTERVALS, count), np.int64),
    }
    assert is_refused("settle_participants", GOOD["settle_participants"] | too_many)
