"""Warps: increasing transformations of an output, under which it may be easier to model."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats

# The kinds of warp. LOGARITHM is asinh if the values change sign. SHIFTED is a logarithm that
# starts just beyond the values, on the side where they are crowded.
PLAIN, LOGARITHM, SHIFTED = FORMS = range(3)
# That start lies beyond the last value by this share of the distance from there to the median.
_SHIFT = 0.5
# A value below this share of the median is taken for a zero. Its logarithm would be rounding error,
# and the steep slope there would make that form look likeliest.
_ROUNDING = 1e-9
# Predictions far from the data are cut off here, so that they cannot overflow.
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Warp:
    """A warp. It is `side * log(side * (y - shift))` if `side` is not 0.

    Otherwise it is `asinh(y / size)` if `size` is not 0, and else the identity.
    """

    side: int = 0
    shift: float = 0.0
    size: float = 0.0

    @staticmethod
    def fitted(form: int, y: Floats) -> "Warp":
        """The warp of that form which is defined for all of `y`."""
        low, middle, high = np.quantile(y, [0, 0.5, 1]).tolist()
        if form == LOGARITHM and max(low, -high) > _ROUNDING * abs(middle):
            return Warp(side=1 if low > 0 else -1)
        if form == LOGARITHM:
            return Warp(size=float(np.median(np.abs(y))))
        side, end = (1, low) if middle - low < high - middle else (-1, high)
        shift = end - _SHIFT * (middle - end)
        return Warp(side, shift) if form == SHIFTED and shift != end else Warp()

    def __call__(self, y: Floats) -> Floats:
        """The warped values; infinite beyond the logarithm's start."""
        if self.side:
            with np.errstate(divide="ignore"):
                return self.side * np.log(np.maximum(self.side * (y - self.shift), 0))
        return np.arcsinh(y / self.size) if self.size else y

    def inverse(self, z: Floats) -> Floats:
        if not (self.side or self.size):
            return z
        z = z.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        if self.side:
            return np.asarray(self.shift + self.side * np.exp(self.side * z))
        return self.size * np.sinh(z)

    def slopes(self, y: Floats) -> Floats:
        if self.side:
            return 1 / np.abs(y - self.shift)
        return 1 / np.hypot(y, self.size) if self.size else np.ones(len(y))
