from core_ext.arrays import (
    Book,
    Dispatch,
    FacilitySettlement,
    Ints,
    MeritOrder,
    Meters,
    Payment,
    Performance,
    Prices,
    Statements,
    Walk,
)

class BookReader:
    def __init__(self, book: Book) -> None: ...
    def most_steps(self) -> int: ...

def all_within(values: Ints, low: int, high: int, *marks: int) -> bool: ...
def largest_total(first_pair: Ints, quantity_kw: Ints) -> int: ...
def repeats_in_a_row(draw_rank: Ints) -> bool: ...
def merit_order(book: BookReader, non_scheduled_kw: Ints, out: MeritOrder) -> None: ...
def dispatch(
    book: BookReader,
    non_scheduled_kw: Ints,
    rdq_kw: Ints,
    soi_kw: Ints,
    follows: Ints,
    out: Dispatch,
    listed: MeritOrder | None,
) -> None: ...
def price(book: BookReader, soi_kw: Ints, eoi_kw: Ints, out: Prices) -> None: ...
def settle_facilities(
    book: BookReader, price_cents: Ints, performance: Performance, out: FacilitySettlement
) -> None: ...
def settle_participants(
    price_cents: Ints,
    meters: Meters,
    ncp_kwh: Ints,
    consumption_kwh: Ints,
    facility_participant: Ints,
    constrained_cents: Ints,
    notional: int,
    out: Statements,
) -> None: ...
def explain_dispatch(
    book: BookReader, t: int, non_scheduled_kw: Ints, rdq_kw: int, soi_kw: Ints
) -> Walk: ...
def explain_price(book: BookReader, t: int, soi_kw: Ints, eoi_kw: Ints) -> Walk: ...
def explain_payment(
    book: BookReader, t: int, f: int, price_cents: int, performance: Performance
) -> Payment: ...
