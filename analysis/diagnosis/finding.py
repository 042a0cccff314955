"""One sentence of the verdict, with its next step."""

from collections.abc import Sequence
from dataclasses import dataclass

# The kinds that cast doubt on the result. The others explain it.
ALARMS = ("infeasible", "moving", "untried", "unpredictable", "failing", "fragile")
_LISTED = 6


@dataclass(frozen=True)
class Finding:
    """A finding about the variable or output `name`. Its `step` introduces the `command`."""

    kind: str
    name: str
    message: str
    step: str = ""
    command: str = ""

    @property
    def is_alarm(self) -> bool:
        return self.kind in ALARMS


def listed(words: Sequence[str]) -> str:
    """The first few of the words, as they stand in a sentence."""
    shown = [*words[:_LISTED], *[f"{len(words) - _LISTED:,} more"] * (len(words) > _LISTED)]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def share_of_front(count: int, size: int) -> str:
    if count < size:
        return f"{count:,} of the front's {size:,} designs"
    return "the best design" if size == 1 else f"all {size:,} designs of the front"
