"""Ticks that read as money: 2,000,000 on each, and no "1e6" at the end of the axis."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    AutoLocator,
    Formatter,
    LogFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

from ruinlab.model.printing import amount

# A logarithmic axis that stays above this holds amounts. One that goes lower reads better in powers of ten.
_LEAST_AMOUNT = 1e-3


def write_out_amounts(ax: Axes) -> Axes:
    """Call it once the plot is drawn. Labels that were set by hand stay as they are."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter, (low, high) = axis.get_major_formatter(), sorted(axis.get_view_interval())
        if type(formatter) is ScalarFormatter:
            axis.set_major_formatter(_Amounts())
            if type(axis.get_major_locator()) is AutoLocator:
                axis.set_major_locator(_Spaced())
        elif isinstance(formatter, LogFormatter) and low >= _LEAST_AMOUNT and high > 3:
            axis.set_major_formatter(lambda x, _: amount(x, 10))
            axis.set_minor_formatter(NullFormatter())
            axis.set_major_locator(_SpacedLog())
    return ax


class _Amounts(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return amount(x, 12).replace("-", "−")

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """With the same decimals on each, and no rounding error in the place of 0."""
        noise = 1e-12 * max(map(abs, values), default=0)
        texts = [self(value if abs(value) > noise else 0.0) for value in values]
        if any("e" in text for text in texts):
            return texts
        decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
        return [f"{value:z,.{decimals}f}".replace("-", "−") for value in values]


def _room(axis: Axis, longest: float) -> int:
    """How many labels fit. Matplotlib allows each the width of about four digits."""
    widths = max(1, (len(amount(longest, 2)) + 1) / 5) if axis.axis_name == "x" else 1  # type: ignore[attr-defined]
    return int(axis.get_tick_space() / widths)


class _Spaced(AutoLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        self.set_params(nbins=min(max(_room(self.axis, max(vmin, vmax, key=abs)), 2), 9))
        return super().tick_values(vmin, vmax)


class _SpacedLog(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted((vmin, vmax))
        room = max(_room(self.axis, high), 2)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
            ticks: list[float] = []
            for tick in (step * 10.0**power for power in powers for step in steps):
                if low <= tick <= high and (not ticks or tick / ticks[-1] >= (high / low) ** (1 / (room + 1))):
                    ticks.append(tick)
            if len(ticks) >= min(room, 3):
                return ticks
        return ticks if len(ticks) > 1 else MaxNLocator(min(room, 5)).tick_values(low, high)
