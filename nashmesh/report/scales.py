"""Axes, their ranges and their ticks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashmesh.scenarios.arrays import Array

# A diverged run reaches numbers at which an axis's own arithmetic would overflow.
LARGEST, SMALLEST = 1e200, 1e-100
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    log: bool
    ticks: dict[float, str]

    def share(self, values: Array | float) -> Any:
        """How far along the axis each value lies, from 0 to 1."""
        if self.log:
            return (np.log(values) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (values - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Axis:
    """`unit` writes a tick's label. A `whole` axis counts things, so it has no ticks between whole numbers."""

    label: str
    log: bool = False
    unit: Callable[[float], str] | None = None
    whole: bool = False

    def admitted(self, values: Sequence[Any] | Array) -> Array:
        numbers = np.array(values, dtype=float)
        return np.where(
            (np.abs(numbers) <= LARGEST) & (numbers >= (SMALLEST if self.log else -LARGEST)), numbers, np.nan
        )

    def fitted(self, values: Array, margin: float | None = None) -> Scale:
        """The range ends on ticks, unless a `margin` is given, as a share of the range."""
        known = values[~np.isnan(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (1.0, 1.0)
        return self._decades(low, high) if self.log else self._even(low, high, margin)

    def _decades(self, low: float, high: float) -> Scale:
        first = math.floor(math.log10(low))
        last = max(math.ceil(math.log10(high)), first + 1)
        stride = math.ceil((last - first) / 7)
        powers = [power for power in range(first, last + 1) if power % stride == 0]
        ticks = {10.0**p: self.unit(10.0**p) if self.unit else f"10{str(p).translate(_RAISED)}" for p in powers}
        return Scale(10.0**first, 10.0**last, True, ticks)

    def _even(self, low: float, high: float, margin: float | None) -> Scale:
        high = max(high, low + self.whole)
        if high - low <= max(1e-4 * abs(high), SMALLEST):
            room = abs(high) / 10 if abs(high) > SMALLEST else 1.0
            low, high = 0.0 if low == 0 else low - room, high + room
        if margin:
            low, high = low - margin * (high - low), high + margin * (high - low)
        decade = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = max(next(k * decade for k in (1, 2, 5, 10, 20) if 6 * k * decade >= high - low), self.whole)
        if margin is None:
            low, high = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
        values = [k * step for k in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)]
        return Scale(low, high, False, {value: (self.unit or _tick)(value) for value in values})


def _tick(value: float) -> str:
    return (f"{value:,.8g}" if abs(value) < 1e7 else f"{value:.7g}").replace("-", "−")
