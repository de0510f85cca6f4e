"""Why an interval had its price, or a facility its target or payment.

Every figure is the core's, from the facts as they were known then. An explanation that does not
arrive at the stored result is refused.
"""
