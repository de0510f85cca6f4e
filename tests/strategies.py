"""Random figures for made-up markets, loaded towards the values where rules change.

Hypothesis draws a seed and the market's size, and the dice do the rest. Drawing every figure
through Hypothesis would be too slow to reach the rare coincidences that matter here.
"""

from fractions import Fraction
from random import Random

from hypothesis import strategies as st

from core_ext import MAX_KW, MAX_LOSS_FACTOR_PPM, MAX_PRICE_CENTS
from tests.reference.market import CENT, THOUSANDTH, ZERO, Pair, Settings, rounded

MOST_MW = Fraction(MAX_KW, 1000)
MOST_PRICE = Fraction(MAX_PRICE_CENTS, 100)
MOST_LOSS_FACTOR = Fraction(MAX_LOSS_FACTOR_PPM, 10**6)
MILLIONTH = Fraction(1, 10**6)

# Code point order differs from alphabetical order, and NOTIONAL falls in the middle.
PARTICIPANTS = ["ACME", "Mill", "OAK", "Zinc", "acre", "Émeu"]


def seeds():
    return st.integers(0, 2**32)


class Dice(Random):
    """Round figures that often coincide, with a few that only just fail to."""

    def chance(self, probability):
        return self.random() < probability

    def maybe(self, value, probability=0.5):
        return value if self.chance(probability) else None

    def between(self, low, high, step):
        return self.randint(int(low / step), int(high / step)) * step

    def near(self, value, step=THOUSANDTH):
        return value + self.choice([-step, 0, 0, step])

    def mw(self):
        whole = Fraction(self.choice([0, 1, 1, 2, 3, 6, 10, 15, 30, 60]))
        return abs(self.near(whole)) if self.chance(0.15) else whole

    def signed_mw(self):
        return -self.mw() if self.chance(0.15) else self.mw()

    def capacity_mw(self):
        """The settlement tolerance is at its least, in proportion and at its most."""
        return Fraction(self.choice(["20", "33.367", "70.1", "100", "133.3", "250"]))

    def ramp(self):
        return self.maybe(Fraction(self.choice(["0.001", "0.1", "0.2", "0.5", "1", "7"])), 0.7)

    def loss_factor(self):
        return Fraction(self.choice(["1", "1", "1", "0.5", "0.8", "1.25", "2"]))

    def price_limits(self):
        limits = self.choice([(-1000, 351, 544), (-40, 50, 80), (0, 60, 60)])
        return tuple(map(Fraction, limits))

    def plain_price(self):
        return self.near(Fraction(self.choice([-20, 0, 25, 40])), CENT)

    def price(self, settings):
        limit = self.choice([settings.min_price, settings.max_price, settings.alt_max_price])
        if self.chance(0.25):
            return self.near(limit, CENT)
        return self.choice(["MIN", "MAX"]) if self.chance(0.4) else self.plain_price()

    def settings(self):
        return Settings(*self.price_limits())

    def offer(self, settings, most_pairs, most_mw):
        pairs, left_mw = [], most_mw
        for _ in range(self.randint(1, most_pairs)):
            pairs.append(Pair(self.price(settings), min(left_mw, self.mw())))
            left_mw -= pairs[-1].mw
        return tuple(pairs)

    def response_mwh(self):
        return rounded(self.mw() / 4, THOUSANDTH) if self.chance(0.3) else ZERO


class FineDice(Dice):
    """Figures with all their decimals in use, so that every rounding matters."""

    def mw(self):
        return self.between(0, 60, THOUSANDTH)

    def capacity_mw(self):
        return self.between(20, 250, THOUSANDTH)

    def ramp(self):
        return self.maybe(self.between(THOUSANDTH, 3, THOUSANDTH), 0.8)

    def loss_factor(self):
        return self.between(Fraction("0.8"), Fraction("1.2"), MILLIONTH)

    def plain_price(self):
        return self.between(-100, 300, CENT)


class ExtremeDice(Dice):
    """Figures at the ends of the core's stated ranges, where a product would overflow."""

    def extreme(self, least, most, step):
        return self.choice(
            [least, least + step, most - step, most, self.between(least, most, step)]
        )

    def mw(self):
        return self.extreme(ZERO, MOST_MW, THOUSANDTH)

    def capacity_mw(self):
        return MOST_MW

    def ramp(self):
        return self.maybe(self.extreme(THOUSANDTH, MOST_MW, THOUSANDTH), 0.8)

    def loss_factor(self):
        return self.extreme(MILLIONTH, MOST_LOSS_FACTOR, MILLIONTH)

    def price_limits(self):
        return -MOST_PRICE, self.choice([CENT - MOST_PRICE, ZERO, MOST_PRICE]), MOST_PRICE

    def price(self, settings):
        if self.chance(0.2):
            return self.choice(["MIN", "MAX"])
        return self.extreme(-MOST_PRICE, MOST_PRICE, CENT)
