"""Numbers as devices lay them out in 16-bit registers. Exact, and without I/O."""

import math
import struct
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

from wem_proto.units import MAX_KW, divide_rounded

RegisterTable = Literal["input", "holding"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Words = tuple[int, ...]

_STRUCT_CODES: dict[NumberType, str] = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
# SunSpec's range. It also shuts out -32768, which stands for "not implemented".
_MAX_SCALE_FACTOR = 10
_MAX_VALUE = MAX_KW // 1000


class BadValueError(Exception):
    """The registers hold no usable value, or cannot hold the one wanted."""


def width(kind: NumberType) -> int:
    """How many registers a number takes."""
    return struct.calcsize(_STRUCT_CODES[kind]) // 2


def thousandths(value: Fraction) -> int:
    """MW as kW, or Hz as millihertz."""
    return divide_rounded(value.numerator * 1000, value.denominator)


def sentinel(kind: NumberType, number: float) -> float:
    """A `missing` value as it will be read. Manuals give int16's -32768 as 0x8000 too."""
    code, bits = _STRUCT_CODES[kind], 16 * width(kind)
    if kind.startswith("float"):
        try:
            return float(struct.unpack(code, struct.pack(code, number))[0])
        except (OverflowError, struct.error):
            pass
    elif -(2 ** (bits - 1)) <= number < 2**bits and number == int(number):
        return int(struct.unpack(code, (int(number) % 2**bits).to_bytes(bits // 8))[0])
    raise BadValueError(f"{kind} cannot hold {number}")


@dataclass(frozen=True)
class Codec:
    kind: NumberType
    order: Order = "ABCD"
    scale: Fraction = Fraction(1)
    missing: frozenset[float] = frozenset()
    plausible: tuple[Fraction, Fraction] | None = None

    def decode(self, words: Words, scale_factor_word: int = 0) -> Fraction:
        if self.order in ("CDAB", "DCBA"):
            words = words[::-1]
        (raw,) = struct.unpack(_STRUCT_CODES[self.kind], self._layout.pack(*words))
        if not math.isfinite(raw):
            raise BadValueError(f"the device gave {'NaN' if math.isnan(raw) else 'infinity'}")
        if raw in self.missing:
            raise BadValueError(f"the device gave {raw}, which is listed as missing")
        # In integers, as each operation on a Fraction costs more than all the rest of this.
        top, bottom = raw.as_integer_ratio()
        unit = self._unit(scale_factor_word)
        top, bottom = top * unit.numerator, bottom * unit.denominator
        if abs(top) > _MAX_VALUE * bottom:
            raise BadValueError(
                f"the value is beyond {_MAX_VALUE:,}; check the type, order and scale"
            )
        value = Fraction(top, bottom)
        if self.plausible and not (low := self.plausible[0]) <= value <= self.plausible[1]:
            # Without the value itself, or the log would have a new line for every poll.
            raise BadValueError(
                f"the value is {'below' if value < low else 'above'} the plausible range, "
                f"{float(low):.15g} to {float(self.plausible[1]):.15g}"
            )
        return value

    def encode(self, value: Fraction, scale_factor_word: int = 0, *, most: Fraction) -> Words:
        """The nearest that the registers can hold, without rounding up past `most`."""
        unit = self._unit(scale_factor_word)
        exact = value / unit
        try:
            raw: float
            if self.kind.startswith("float"):
                raw = float(exact)
            else:
                nearest = divide_rounded(exact.numerator, exact.denominator)
                raw = nearest if nearest * unit <= most else int(exact)
            words = self._layout.unpack(struct.pack(_STRUCT_CODES[self.kind], raw))
        except (OverflowError, struct.error) as error:
            raise BadValueError(f"{self.kind} at this scale cannot hold {float(value)}") from error
        if sentinel(self.kind, raw) in self.missing:
            raise BadValueError(f"{float(value)} would be written as a value listed as missing")
        return words[::-1] if self.order in ("CDAB", "DCBA") else words

    @cached_property
    def _layout(self) -> struct.Struct:
        return struct.Struct(f"{'<' if self.order in ('BADC', 'DCBA') else '>'}{width(self.kind)}H")

    @cached_property
    def _units(self) -> dict[int, Fraction]:
        """What a raw 1 is worth, for each content of the scale factor's register."""
        exponents = range(-_MAX_SCALE_FACTOR, _MAX_SCALE_FACTOR + 1)
        return {e % 0x10000: self.scale * Fraction(10) ** e for e in exponents}

    def _unit(self, scale_factor_word: int) -> Fraction:
        if scale_factor_word == 0:
            return self.scale
        if (unit := self._units.get(scale_factor_word)) is None:
            exponent = scale_factor_word - 0x10000 * (scale_factor_word >= 0x8000)
            raise BadValueError(
                f"the scale factor is {exponent}, "
                f"outside -{_MAX_SCALE_FACTOR} to {_MAX_SCALE_FACTOR}"
            )
        return unit
