"""A span's reserve providers, and the tables of what they hold."""

import numpy as np

from coordinator.case import layouts
from coordinator.case.ahead import Ahead
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.case.security.layouts import RESERVE_PROVIDERS, RESERVES
from coordinator.case.span import Span
from coordinator.rules.security.reserves import Declared, Providers, Reserves, ready_limits_kw
from coordinator.rules.standing import ints
from coordinator.tables.table import Mask, Table
from core_ext import MAX_KW, NONE, Ints


def reserves_of(span: Span, ahead: Ahead) -> Reserves | None:
    """With providers as grids of interval x facility, or None if no facility declares any."""
    registry, codes = span.registry, span.registry.balancing_codes
    everyone = registry.facilities.values()
    if not any(
        f.spinning_reserve_kw or f.load_rejection_kw or f.ready_reserve_kw for f in everyone
    ):
        return None
    facilities = registry.balancing
    declared = [Declared.of(facility, registry) for facility in facilities]
    spinning_kw, rejection_kw, ready_kw, lost_kw, unit_kw, second_kw = map(
        ints, zip(*declared, strict=True)
    )
    readies_kw = np.array(list(map(ready_limits_kw, facilities, ready_kw.tolist())), np.int64).T
    available_kw = np.where(
        ahead.book.fleet.non_scheduled,
        np.maximum(0, ahead.non_scheduled_kw),
        np.where(ahead.book.available_kw == NONE, MAX_KW, ahead.book.available_kw),
    )
    available_kw = np.minimum(available_kw, ints(f.capacity_kw for f in facilities))
    least_kw = ints(f.min_generation_kw for f in facilities)
    free = ahead.held_kw == NONE  # one that is held cannot be counted on to move
    grids = np.broadcast_arrays(
        available_kw - span.grid(ENABLEMENT, "up_kw", codes, 0),
        least_kw + span.grid(ENABLEMENT, "down_kw", codes, 0),
        span.grid(layouts.SERVICES, "unreliable", codes, 0),
        *(most_kw * free for most_kw in (spinning_kw, rejection_kw, *readies_kw, lost_kw)),
        np.where(unit_kw == NONE, MAX_KW, unit_kw),
        second_kw,
    )
    services = ints(int(kw.any()) for kw in (spinning_kw, rejection_kw, ready_kw, ready_kw))
    return Reserves(Providers(*grids), services, span.case.settings)


def reserve_tables(
    span: Span, reserves: Reserves, merit_kw: Ints, target_kw: Ints, binding: Mask
) -> list[Table]:
    """`binding` marks, by interval and service, those that were so before rounding."""
    cover = reserves.cover(target_kw, reserves.fixed_kw(merit_kw))
    required_kw = cover.required_kw()
    binding = binding | ((cover.held_kw <= required_kw) & (required_kw > 0))
    cells = row, service = np.nonzero(np.broadcast_to(reserves.declared, binding.shape))
    totals = Table.of(
        RESERVES,
        interval_ms=span.intervals_ms[row],
        service=service,
        required_kw=required_kw[cells],
        held_kw=cover.held_kw[cells],
        shortfall_kw=cover.shortfall_kw()[cells],
        binding=binding[cells],
    )
    shares = dict(list(reserves.providers.shares(target_kw)._asdict().items())[:4])
    cells = row, facility = np.nonzero(np.any(list(shares.values()), axis=0))
    values = {"interval_ms": span.intervals_ms[row], "facility": facility}
    values |= {field: share[cells] for field, share in shares.items()}
    names = {"facility": span.registry.balancing_codes}
    providers = Table(RESERVE_PROVIDERS, values, names, np.zeros_like(row))
    return [table for table in (totals, providers) if len(table)]
