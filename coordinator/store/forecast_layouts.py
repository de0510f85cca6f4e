"""The coordinator's own forecasts, kept apart from those supplied. A blank value withdraws one."""

from dataclasses import replace

from coordinator.case.layouts import DEMAND, NON_SCHEDULED_FORECASTS

OWN_DEMAND = replace(DEMAND, name="own_demand")
OWN_OUTPUT = replace(NON_SCHEDULED_FORECASTS, name="own_non_scheduled_forecasts")
STORED = (OWN_DEMAND, OWN_OUTPUT)
# The table whose gaps each fills.
SUPPLIED = {OWN_DEMAND: DEMAND, OWN_OUTPUT: NON_SCHEDULED_FORECASTS}
