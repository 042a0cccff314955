"""Whether a model gives what it gave before, allowing for rounding and for noise."""

from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, Space, evaluated, is_void
from bnb_ray.problem.evaluation.batches import Evaluated, joined
from bnb_ray.problem.statement import ID
from bnb_ray.search.algorithms.opening import differing
from bnb_ray.storage.log.records import ALL_FIELDS, LOGARITHM, column_name

# A check evaluates this many designs again, to recognise the model.
DESIGNS = 4
# If a model seems to have changed, it is called this often in all, since noise may repeat by
# chance.
ROUNDS = 3
# A noisy output has changed if most designs, and at least `_FEWEST_MOVED`, moved by `_FAR` times
# the widest scatter. The designs on a front are lucky draws, and so lie a few deviations off
# anyway.
_FEWEST_MOVED, _FAR = 3, 15.0
# A told value with at most `_TOLD_DIGITS` digits was rounded, and its design may have been too. It
# counts as unchanged within `_TOLD_SHARE` of the output's size, plus half a unit of the last of
# `_TOLD_DECIMALS` decimals.
_TOLD_DIGITS, _TOLD_SHARE, _TOLD_DECIMALS = 9, 1e-4, 6


class Comparison(NamedTuple):
    """The result of a comparison. Both arrays are `(designs, outputs)`, for the named outputs.

    Attributes:
        differs: Whether a value differs by more than the noise seen so far explains.
        changed: Whether that is good evidence of another model, once all rounds are in.
    """

    differs: Mask
    changed: Mask


def compared(
    space: Space,
    old: Floats,
    told: Mask,
    rounds: list[Floats],
    seen: Floats,
    slack: Floats | float = 0.0,
) -> Comparison:
    """Compare `old` rows with `rounds` of new evaluations of the same designs.

    `told` marks the old rows that a person told. `seen` are the run's other rows, which show how
    much each output scatters and varies. Each value may be off by its `slack`.
    """
    before, seen = space.Y(old), evaluated(seen)
    # A design that fails now shows nothing, and neither does a kept output that has no value.
    now = np.array([np.where(is_void(rows)[:, None], np.nan, space.Y(rows)) for rows in rounds])
    lacking = np.isnan(now).any(axis=0) | np.isnan(before)
    before, now = np.where(lacking, 0, before), np.where(lacking, 0, now)
    others = np.where(np.abs(space.Y(seen)) < ABSENT, space.Y(seen), np.nan)
    whole = np.all(np.isnan(others) | (others == np.rint(others)), axis=0)
    needed = np.arange(before.shape[1]) < before.shape[1] - space.kept

    noisy = np.any([differing(now[0], each) for each in now], axis=(0, 1)) | space.noisy
    # If any output is noisy, a whole-numbered one may be too, even if it repeats for many calls.
    noisy |= whole & noisy[needed].any()
    scatter = np.maximum(np.ptp(now, axis=0).max(axis=0), whole)
    if space.noisy:
        scatter = np.maximum(scatter, _replicate_scatter(space.X(seen), others))
    moved = np.abs(now.mean(axis=0) - before)
    differs = differing(before, now[0]) & (moved > _rounding(before, told, others) + slack)
    differs &= ~noisy | (moved > _FAR * scatter)

    most = differs.sum(axis=0) >= max(_FEWEST_MOVED, len(old) // 2 + 1)
    # A kept output that is the same for all designs, or a whole number, may be a version, a process
    # id or a date. Those change without any change of the model.
    varies = np.fmax.reduce(others, initial=-np.inf) > np.fmin.reduce(others, initial=np.inf)
    return Comparison(differs, differs & (~noisy | most) & (needed | (varies & ~whole)))


def described(encoding: Encoding, old: Floats, now: Floats, which: Mask) -> str:
    """Describe the first of the differences `which` between two evaluations of the same designs."""
    design, output = np.argwhere(which)[0]
    name = encoding.outputs[output]
    values = (encoding.output_columns(rows)[name][design] for rows in (old, now))
    return change_in_words(name, *("absent" if abs(value) == ABSENT else value for value in values))


def change_in_words(name: str, old: Any, new: Any) -> str:
    old, new = (
        f"{each:.10g}" if isinstance(each, float) else f"{each!s:.40}" for each in (old, new)
    )
    return f"{name!r} was {old}, now {new}, for the same design"


def unnamed_differences(encoding: Encoding, old: Any, new: Any) -> dict[str, tuple[Any, Any]]:
    """The outputs that the problem does not name and that differ between two one-row records."""
    named = {ID, *ALL_FIELDS, *map(column_name, (*encoding.axes, *encoding.outputs))}
    (before,), (now,) = old.to_pylist(), new.to_pylist()
    found = {}
    for name in (each for each in before if each not in named and not each.startswith(LOGARITHM)):
        a, b = before[name], now.get(name)
        if a is None or b is None or a == b:
            continue
        if isinstance(a, str) or isinstance(b, str):
            found[name] = a, b
            continue
        share = _TOLD_SHARE if before["_host"] is None else 1e-9
        if not np.isclose(a, b, rtol=share, atol=0, equal_nan=True):
            found[name] = a, b
    return found


def _rounding(before: Floats, told: Mask, others: Floats) -> Floats:
    """By how much each value may be off because it was told with few digits."""
    short = np.vectorize(lambda value: float(f"{value:.{_TOLD_DIGITS}g}") == value, otypes=[bool])
    sizes = np.fmax.reduce(np.abs(np.vstack([others, np.where(before == ABSENT, 0, before)])))
    fixed = np.where(before.round(_TOLD_DECIMALS) == before, 0.5 * 10.0**-_TOLD_DECIMALS, 0)
    return np.where(told[:, None] & short(before), _TOLD_SHARE * sizes + fixed, 0)


def _replicate_scatter(X: Floats, outputs: Floats) -> Floats:
    """For each output, the widest range among the evaluations of any one design."""
    keys = keys_of(X)
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1]
    if not len(starts):
        return np.zeros(outputs.shape[1])
    ranges = np.fmax.reduceat(outputs[order], starts) - np.fmin.reduceat(outputs[order], starts)
    return np.asarray(np.fmax.reduce(ranges, initial=0))


def varied(space: Space, chosen: Evaluated, others: Evaluated, most: int) -> Evaluated:
    """Add `others` to the `chosen` designs, until there are `DESIGNS` of them.

    It adds more, up to `most` in all, if they cover further options. Each option of a choice may
    have its own data that can change, such as a material's price.
    """
    keys = keys_of(space.X(others.rows))
    while len(chosen.rows) < most:
        unused = np.flatnonzero(~np.isin(keys, keys_of(space.X(chosen.rows))))
        new = np.zeros(len(unused))
        for column in space.descriptors:
            new += ~np.isin(others.rows[unused, column], chosen.rows[:, column])
        if not len(unused) or (len(chosen.rows) >= DESIGNS and not new.any()):
            break
        chosen = joined([chosen, others.chosen(unused[new.argmax(), None])])
    return chosen
