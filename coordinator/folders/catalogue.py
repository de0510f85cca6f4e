"""Every table that a case folder or its results may have."""

from coordinator.case import layouts as balancing
from coordinator.demand_side import layouts as demand_side

# What may be loaded into a live market.
LOADED = (*balancing.SUBMITTED, *demand_side.INPUTS)
INPUTS = (*balancing.INPUTS, *demand_side.INPUTS)
RESULTS = (*balancing.RESULTS, *demand_side.RESULTS)
