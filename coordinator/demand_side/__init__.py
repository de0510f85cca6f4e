"""Demand-side programmes and reserve capacity, as the 2013 rule change proposal has them.

Clauses are those of its proposed Amending Rules. The balancing rules import nothing from here: they
are told only how much demand is relieved, and whom to pay.
"""
