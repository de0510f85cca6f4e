"""Load following (Balancing Market Design, section 3.4; Dispatch Procedure, steps 6.9 and 7.2)."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from coordinator.rules.offers import Pair
from coordinator.rules.orders import shares
from coordinator.rules.settings import Settings
from coordinator.rules.standing import Facility, FacilityType
from coordinator.rules.timetable import NOTICE_MS
from core_ext import AT_CAP, AT_MINIMUM
from wem_proto.market_time import HOUR_MS, interval_of
from wem_proto.units import divide_rounded

# From 08:00, which in market time is where the epoch's days start.
BLOCK_MS = 6 * HOUR_MS
UP, DOWN = WAYS = (0, 1)
WAY_NAMES = ("upwards", "downwards")


class Enabled(NamedTuple):
    up_kw: int = 0
    down_kw: int = 0
    base_point_kw: int = 0


_NO_LFAS = Enabled()


class Offer(NamedTuple):
    up_kw: int
    down_kw: int
    base_point_kw: int
    up_price_cents: int | None  # for a MW in an interval
    down_price_cents: int | None


class Provision(NamedTuple):
    """What a facility is enabled for in an interval, at the prices that all are paid."""

    up_kw: int = 0
    down_kw: int = 0
    base_point_kw: int = 0
    up_price_cents: int = 0
    down_price_cents: int = 0
    backup_up_kw: int = 0
    backup_down_kw: int = 0

    @property
    def amount_cents(self) -> int:
        value = self.up_kw * self.up_price_cents + self.down_kw * self.down_price_cents
        return divide_rounded(value, 1000)


class Outlook(NamedTuple):
    """An interval as it is forecast with no LFAS."""

    price_cents: int | None
    pairs: Mapping[str, Sequence[Pair]]  # each facility's in the BMO, cheapest first
    required_kw: tuple[int, int]

    def offered_kw(self, code: str) -> int:
        return sum(pair.quantity_kw for pair in self.pairs.get(code, ()))


def block_of(time_ms: int) -> int:
    return time_ms - time_ms % BLOCK_MS


def band(code: str, time_ms: int, enabled_in: Callable[[int], Mapping[str, Enabled]]) -> Enabled:
    """The widest of this interval's and the last's, so that plant has time to come back."""
    recent = map(enabled_in, {interval_of(time_ms), interval_of(time_ms - NOTICE_MS)})
    bands = [each[code] for each in recent if code in each]
    return Enabled(*map(max, zip(_NO_LFAS, *bands, strict=True))) if bands else _NO_LFAS


def by_meter(enabled: Enabled, capability_kw: Mapping[str, int]) -> dict[str, Enabled]:
    """A portfolio's units share its enablement by what each can give."""
    parts = (shares(kw, list(capability_kw.values())) for kw in enabled)
    return {code: Enabled(*kw) for code, *kw in zip(capability_kw, *parts, strict=True)}


def _between(pairs: Iterable[Pair], from_kw: int, to_kw: int) -> Iterator[Pair]:
    bottom_kw = 0
    for price_cents, quantity_kw in pairs:
        if (kw := min(to_kw, bottom_kw + quantity_kw) - max(from_kw, bottom_kw)) > 0:
            yield Pair(price_cents, kw)
        bottom_kw += quantity_kw


def repriced(
    pairs: Sequence[Pair], available_kw: int | None, up_kw: int, base_point_kw: int
) -> list[Pair]:
    """A provider's offer as the BMO has it: its base point at the minimum, and the dearest of what
    is left, for its upwards MW, at its cap.
    """
    pairs = sorted(pairs, key=lambda pair: pair.price_cents)
    total_kw = sum(pair.quantity_kw for pair in pairs)
    total_kw = total_kw if available_kw is None else min(total_kw, available_kw)
    base_kw = min(base_point_kw, total_kw)
    top_kw = max(base_kw, total_kw - up_kw)
    middle = _between(pairs, base_kw, top_kw)
    return [Pair(AT_MINIMUM, base_kw), *middle, Pair(AT_CAP, total_kw - top_kw)]


def _deliverable_kw(offer: Offer, way: int, offered_kw: int) -> int:
    """It must have its base point in the BMO, and its upwards MW above that."""
    room_kw = offered_kw - offer.base_point_kw
    return 0 if room_kw < 0 else min(offer.up_kw, room_kw) if way == UP else offer.down_kw


def expected_cost(code: str, offer: Offer, way: int, block: Iterable[Outlook]) -> Fraction | None:
    """Cents for a MW in an interval: its price, and the constrained payments that it would earn.

    Those are averaged over the intervals with a forecast. None if it can give nothing that way.
    """
    total_kw = forecast_kw = value = 0
    for outlook in block:
        offered_kw, price_cents = outlook.offered_kw(code), outlook.price_cents
        total_kw += (kw := _deliverable_kw(offer, way, offered_kw))
        if kw and price_cents is not None:
            pairs, forecast_kw = outlook.pairs.get(code, ()), forecast_kw + kw
            loaded = _between(pairs, 0, offer.base_point_kw)
            withheld = _between(pairs, offered_kw - kw if way == UP else offered_kw, offered_kw)
            value += sum(max(0, cents - price_cents) * part_kw for cents, part_kw in loaded)
            value += sum(max(0, price_cents - cents) * part_kw for cents, part_kw in withheld)
    return _price_cents(offer, way) + Fraction(value, 2 * forecast_kw or 1) if total_kw else None


def _price_cents(offer: Offer, way: int) -> int:
    return offer[3 + way] or 0


def select(
    offers: Mapping[str, Offer], block: Sequence[Outlook], backup: Facility | None
) -> list[dict[str, Provision]]:
    """For each interval of a block, from one ranking. Of equal offers, the first given wins."""
    rankings = []
    for way in WAYS:
        costs = {code: expected_cost(code, offer, way, block) for code, offer in offers.items()}
        usable = {code: cost for code, cost in costs.items() if cost is not None}
        rankings.append(sorted(usable, key=usable.__getitem__))
    return [with_backup(_filled(offers, rankings, each), each, backup) for each in block]


def _filled(
    offers: Mapping[str, Offer], rankings: Sequence[Sequence[str]], outlook: Outlook
) -> dict[str, Provision]:
    taken_kw: dict[str, list[int]] = {}
    prices_cents = [0, 0]
    for way, ranking in enumerate(rankings):
        left_kw = outlook.required_kw[way]
        for code in ranking:
            if kw := min(left_kw, _deliverable_kw(offers[code], way, outlook.offered_kw(code))):
                taken_kw.setdefault(code, [0, 0])[way] = kw
                prices_cents[way] = max(prices_cents[way], _price_cents(offers[code], way))
                left_kw -= kw
    return {
        code: Provision(up_kw, down_kw, offers[code].base_point_kw, *prices_cents)
        for code, (up_kw, down_kw) in taken_kw.items()
    }


def backup_of(facilities: Iterable[Facility]) -> Facility | None:
    """The portfolio, or of several the largest."""
    portfolios = (each for each in facilities if each.type is FacilityType.PORTFOLIO)
    return max(portfolios, key=lambda each: each.capacity_kw, default=None)


def unmet_kw(provisions: Iterable[Provision], required_kw: tuple[int, int]) -> tuple[int, int]:
    up_kw, down_kw = required_kw
    for each in provisions:
        up_kw, down_kw = up_kw - each.up_kw, down_kw - each.down_kw
    return max(0, up_kw), max(0, down_kw)


def with_backup(
    provisions: Mapping[str, Provision], outlook: Outlook, backup: Facility | None
) -> dict[str, Provision]:
    """The portfolio makes up the requirement, as far as its MW in the BMO allow."""
    if backup is None:
        return dict(provisions)
    offered_kw, least_kw = outlook.offered_kw(backup.code), backup.min_generation_kw
    own = provisions.get(backup.code) or disabled(next(iter(provisions.values()), Provision()))
    more_up_kw, more_down_kw = unmet_kw(provisions.values(), outlook.required_kw)
    down_kw = max(0, min(own.down_kw + more_down_kw, offered_kw - least_kw))
    base_kw = min(offered_kw, max(own.base_point_kw, least_kw + down_kw))
    up_kw = min(own.up_kw + more_up_kw, offered_kw - base_kw)
    after = own._replace(
        up_kw=up_kw,
        down_kw=down_kw,
        base_point_kw=base_kw if up_kw or down_kw else 0,
        backup_up_kw=max(0, up_kw - own.up_kw + own.backup_up_kw),
        backup_down_kw=max(0, down_kw - own.down_kw + own.backup_down_kw),
    )
    listed = up_kw or down_kw or backup.code in provisions
    return {**provisions, backup.code: after} if listed else dict(provisions)


def disabled(provision: Provision) -> Provision:
    return Provision(0, 0, 0, provision.up_price_cents, provision.down_price_cents)


def is_able(provision: Provision, offered_kw: int) -> bool:
    return provision.base_point_kw + provision.up_kw <= offered_kw


def deliverable(provision: Provision, target_kw: int, offered_kw: int) -> Provision:
    """What it has room for at this target. Plant that needs a base point gives nothing from 0."""
    running = target_kw > 0 or not provision.base_point_kw
    up_kw = max(0, min(provision.up_kw, offered_kw - target_kw)) if running else 0
    return provision._replace(up_kw=up_kw, down_kw=min(provision.down_kw, target_kw))


def ground_for_swap(
    failing: Provision,
    others_off_target_kw: int,
    required_kw: tuple[int, int],
    settings: Settings,
) -> str | None:
    """Why a failing provider must give way to backup, if it must (step 7.2.3).

    `others_off_target_kw` is how far, together, the other providers are above their instructions.
    """
    share, usage = settings.lfas_swap_share_percent, settings.lfas_swap_usage_percent
    used_kw = (others_off_target_kw, -others_off_target_kw)
    for way, name in enumerate(WAY_NAMES):
        if failing[way] * 100 > share * required_kw[way]:
            return f"it holds over {share:f}% of the {name} requirement"
        if failing[way] and used_kw[way] * 100 > usage * required_kw[way]:
            return f"the others are using over {usage:f}% of the {name} requirement"
    return None
