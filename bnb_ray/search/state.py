"""State as plain data: numbers, text, None, arrays, lists, and dicts with text keys."""

from typing import Any, ClassVar

State = dict[str, Any]


class Stateful:
    """An object whose state is in the attributes that `saved` names.

    Each of those holds plain data, or another such object.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def dump(self) -> State:
        """Return the state. Its arrays and lists are not copied, so save it before they change."""
        values = {name: getattr(self, name) for name in self.saved}
        return {k: v.dump() if isinstance(v, Stateful) else v for k, v in values.items()}

    def load(self, state: State) -> None:
        """Restore the state from a `dump`. The object must be newly made."""
        for name in self.saved:
            if isinstance(member := getattr(self, name), Stateful):
                member.load(state[name])
            else:
                setattr(self, name, state[name])
