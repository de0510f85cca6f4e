"""The store's tables, derived from the fact classes and the layouts of a case.

Every row has the number of its batch, which says when it became known and who wrote it. A change
to any of this is a change of FORMAT, and needs a migration.
"""

import re
from dataclasses import replace
from typing import get_args, get_type_hints

from coordinator.case import layouts
from coordinator.case.curtailment import layouts as curtailment
from coordinator.case.lfas import layouts as lfas
from coordinator.case.plans import layouts as plans
from coordinator.case.security import layouts as security
from coordinator.demand_side import layouts as demand_side
from coordinator.folders.catalogue import LOADED
from coordinator.rules.metering import Basis
from coordinator.store import forecast_layouts
from coordinator.store.facts import Fact
from coordinator.tables.kinds import Choice, Name
from coordinator.tables.table import Column, Layout

FORMAT = 1

# The forecast for the horizon, as against the dispatch of an interval whose BMO is fixed.
FORECAST_QUANTITIES = replace(layouts.DISPATCH, name="forecast_quantities")

# What a dispatch started from, by meter.
PROJECTED_SOI = replace(layouts.SOI, name="projected_soi")
# Stored with each dispatch, in the batch of its Dispatched.
DISPATCH_REASONS = (security.CONSTRAINT_RESULTS, security.RESERVES, security.OUT_OF_MERIT)
_BASIS = Choice(tuple(Basis))
BASES = Layout(
    "bases",
    (*layouts.SOI.columns[:2], Column("eoi", "eoi", _BASIS), Column("energy", "energy", _BASIS)),
    layouts.SOI.key,
)
# Each version of an interval's settlement has its own rows of these, in the batch of its Settled.
SETTLEMENT = (
    layouts.SCADA,
    layouts.SOI,
    layouts.FIXED_PRICES,
    layouts.INSTRUCTIONS,
    BASES,
    curtailment.SETTLED_ESTIMATES,
    demand_side.OUTCOMES,
    *layouts.SETTLEMENT_RESULTS,
)
LAYOUTS = (
    *LOADED,
    demand_side.DRAW,
    layouts.RANDOM_NUMBERS,
    layouts.FORECAST,
    FORECAST_QUANTITIES,
    PROJECTED_SOI,
    layouts.DISPATCH,
    *SETTLEMENT,
    lfas.ENABLEMENT,
    *DISPATCH_REASONS,
    *forecast_layouts.STORED,
    *plans.STORED,
    *curtailment.STORED,
)

_FACT_TABLES = {
    kind: re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower() for kind in get_args(Fact)
}


def table_name(source: type | Layout) -> str:
    return source.name if isinstance(source, Layout) else _FACT_TABLES[source]


def _columns(source: type[Fact] | Layout) -> dict[str, str]:
    if isinstance(source, Layout):
        return {
            c.field: "VARCHAR" if isinstance(c.kind, Name) else "BIGINT" for c in source.columns
        }
    sql_types = {int: "BIGINT", str: "VARCHAR", bool: "BOOLEAN"}
    hints = get_type_hints(source).items()
    return {field: sql_types[(*get_args(hint), hint)[0]] for field, hint in hints}


# No table has a key: an index would take ten times the room of the samples themselves.
TABLES: dict[str, dict[str, str]] = {
    "batches": {"known_ms": "BIGINT", "author": "VARCHAR", "batch": "BIGINT"},
    **{
        table_name(source): {**_columns(source), "batch": "BIGINT"}
        for source in (*get_args(Fact), *LAYOUTS)
    },
}


def create_statements() -> list[str]:
    return [
        f"""CREATE TABLE "{table}" ({", ".join(f'"{c}" {kind}' for c, kind in columns.items())})"""
        for table, columns in TABLES.items()
    ]
