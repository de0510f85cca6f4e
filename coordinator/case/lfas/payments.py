"""What each LFAS provider is paid."""

from dataclasses import replace

import numpy as np

from coordinator.case.lfas.layouts import ENABLEMENT, PAYMENTS
from coordinator.case.span import Span
from coordinator.rules import lfas
from coordinator.rules.standing import ints
from coordinator.tables.table import Table
from core_ext import NONE, Ints


def payments(span: Span, target_kw: Ints) -> Table:
    """For the MW that its target, if it has one, leaves it room to give."""
    rows = span.case.between(ENABLEMENT, span.intervals_ms[0], span.intervals_ms[-1] + 1)
    rows = rows.take(np.isin(rows["interval_ms"], span.intervals_ms)).in_key_order()
    down = np.searchsorted(span.intervals_ms, rows["interval_ms"])
    cells = down, rows.places("facility", span.registry.balancing_codes)
    paid = [
        each if kw == NONE else lfas.deliverable(each, kw, offered_kw)
        for each, kw, offered_kw in zip(
            map(lfas.Provision._make, rows.rows(*lfas.Provision._fields)),
            target_kw[cells].tolist(),
            span.offered_kw()[cells].tolist(),
            strict=True,
        )
    ]
    return replace(rows, layout=PAYMENTS).with_values(
        paid_up_kw=ints(each.up_kw for each in paid),
        paid_down_kw=ints(each.down_kw for each in paid),
        lfas_cents=ints(each.amount_cents for each in paid),
    )
