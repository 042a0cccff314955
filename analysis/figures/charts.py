"""What a chart shows, stated once for both the report and the PNG and PDF files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bnb_ray.analysis.text import number
from bnb_ray.arrays import Floats

# Neighbours differ in both hue and lightness; the first seven follow Okabe and Ito's colours for
# colour-blind readers.
PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5e3c99", "#b5b000",
    "#8c2d4f", "#35c4b5", "#7a4b1e", "#ff8f80", "#1b3a6b", "#8fce5a", "#b03ad1", "#c9a66b",
    "#00594f", "#f0508c", "#9aa0f5", "#a30000",
)  # fmt: skip
COLOURS = 2 * len(PALETTE)
INK = "#22272e"
GREY = "#9aa1a9"
PALE = "#d5d9de"
# More labels than this crowd a small panel's axis.
MOST_TICKS = 7


@dataclass(frozen=True)
class Axis:
    title: str = ""
    log: bool = False
    ticks: dict[float, str] | None = None
    # The limits run from the left or from the bottom. A larger first value reverses the axis.
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Series:
    """Marks of one colour. Series with the same `name` share an entry in the legend.

    NaN breaks a line. `profile` is a line with a dot at each point. A `block` starts at x, is
    `widths` long and is centred on y. `labels` are drawn in blocks, or alone as `text`. Hovering
    over a mark shows its entry of `notes`, or the design whose row `designs` gives.
    """

    kind: Literal["dots", "rings", "line", "profile", "blocks", "text"]
    x: ArrayLike
    y: ArrayLike
    colour: str
    name: str = ""
    size: float = 5
    z: ArrayLike | None = None
    widths: ArrayLike | None = None
    labels: Sequence[str] = ()
    notes: Sequence[str] = ()
    designs: Sequence[int] = ()


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    series: list[Series]
    title: str = ""
    z: Axis | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels in a grid. `name` ends the file names, and `height` is one panel's, in pixels."""

    name: str
    title: str
    caption: str
    panels: list[Panel]
    columns: int = 1
    height: int = 340
    legend_title: str = ""

    @property
    def legend(self) -> list[Series]:
        """The first series of each name. Those that show designs come first."""
        named: dict[str, Series] = {}
        for panel in self.panels:
            for series in panel.series:
                named.setdefault(series.name, series)
        named.pop("", None)
        return sorted(named.values(), key=lambda series: not series.designs)


def colour(position: int) -> str:
    """A colour from the palette, then from its paler shades. They repeat after `COLOURS`."""
    pale, place = divmod(position % COLOURS, len(PALETTE))
    channels = bytes.fromhex(PALETTE[place][1:])
    return "#" + bytes(value + pale * (255 - value) * 2 // 5 for value in channels).hex()


@dataclass(frozen=True)
class Scale:
    """An axis for errors or counts. If it is logarithmic, 0 has a tick below the least value."""

    axis: Axis
    zero: float | None = None

    @staticmethod
    def of(title: str, values: ArrayLike) -> "Scale":
        """A scale that is logarithmic if the positive values span more than a factor of 30."""
        numbers = np.asarray(values, dtype=np.float64)
        finite = np.unique(numbers[np.isfinite(numbers)])
        if len(finite) == 1:
            only, room = float(finite[0]), abs(float(finite[0])) or 1.0
            limits = (only - (room if only else 0.05), only + room)
            return Scale(Axis(title, ticks={only: number(only)}, limits=limits))
        positive = finite[finite > 0]
        if not len(positive) or positive.max() < 30 * positive.min():
            return Scale(Axis(title))
        least, most = math.log10(positive.min()), math.log10(positive.max())
        has_zero = bool((numbers <= 0).any())
        step = math.ceil((most - least + 1) / (MOST_TICKS - has_zero))
        powers = range(math.floor(least), math.ceil(most) + 1, step)
        factors = (1, 3) if most - least < 2.5 else (1,)
        ticks = {f * 10.0**power: _tick(f, power) for power in powers for f in factors}
        zero = None
        if has_zero:
            zero = 10.0 ** (powers[0] - step)
            ticks[zero], least = "0", powers[0] - step
        margin = 0.05 * (most - least)
        limits = (10.0 ** (least - margin), 10.0 ** (most + margin))
        return Scale(Axis(title, log=True, ticks=ticks, limits=limits), zero)

    def place(self, values: ArrayLike) -> Floats:
        """The positions at which the values are drawn. Infinite values are not drawn."""
        numbers = np.asarray(values, dtype=np.float64)
        numbers = np.where(np.isinf(numbers), np.nan, numbers)
        return numbers if self.zero is None else np.where(numbers <= 0, self.zero, numbers)


def rows_axis(labels: Sequence[str]) -> Axis:
    """An axis with one named row per label, the first on top."""
    ticks = {float(row): label for row, label in enumerate(labels)}
    return Axis(ticks=ticks, limits=(len(labels) - 0.4, -0.6))


def _tick(factor: int, power: int) -> str:
    return number(factor * 10.0**power) if -2 <= power <= 4 else f"{factor}e{power}"
