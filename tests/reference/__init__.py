"""The market's rules, written slowly and plainly, for tests to hold the product to.

It shares no code with the product. It works on one interval at a time, in exact fractions of
MW, MWh and dollars, and trusts its input. Keep it obvious rather than fast.
"""
