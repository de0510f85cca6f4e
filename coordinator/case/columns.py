"""The columns and keys that many of a case's tables share."""

from coordinator.tables.kinds import Choice, Interval, Name, Number
from coordinator.tables.table import Column
from core_ext import MAX_KW, MAX_PRICE_CENTS, NONE

AMOUNT = Number(3, 0, MAX_KW)
SIGNED = Number(3, -MAX_KW, MAX_KW)
POSITIVE = Number(3, 1, MAX_KW)
DOLLARS = Number(2, -MAX_PRICE_CENTS, MAX_PRICE_CENTS, money=True)


def mw(header: str, kind: Number = AMOUNT, default: int | None = None, *aliases: str) -> Column:
    return Column(header, header.replace("_mw", "_kw"), kind, default, aliases)


def money(header: str, default: int | None = None) -> Column:
    return Column(header, f"{header.removesuffix('_amount')}_cents", DOLLARS, default)


def choice(header: str, *options: str) -> Column:
    return Column(header, header, Choice(options), default=0)


INTERVAL = Column("interval", "interval_ms", Interval(), aliases=("trading_interval",))
# Blank for a standing row.
ANY_INTERVAL = Column("interval", "interval_ms", Interval(), NONE, INTERVAL.aliases)
FROM = Column("effective_from", "from_ms", Interval(), NONE)
FACILITY = Column("facility", "facility", Name(), aliases=("facility_code",))
PARTICIPANT = Column("participant", "participant", Name(), aliases=("participant_code",))
BY_INTERVAL = ("interval_ms",)
BY_FACILITY = ("interval_ms", "facility")
BY_PARTICIPANT = ("interval_ms", "participant")
