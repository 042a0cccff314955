"""State as plain data: numbers, text, None, arrays, lists, and dicts with text keys."""

from typing import Any, ClassVar

State = dict[str, Any]


class Stateful:
    """Has its state in the attributes named in `saved`: plain data, or further such objects."""

    saved: ClassVar[tuple[str, ...]] = ()

    def dump(self) -> State:
        """The state. Its arrays and lists are not copied, so write it before going on."""
        values = {name: getattr(self, name) for name in self.saved}
        return {k: v.dump() if isinstance(v, Stateful) else v for k, v in values.items()}

    def load(self, state: State) -> None:
        """Take up a `dump`, in an object that was just made."""
        for name in self.saved:
            if isinstance(member := getattr(self, name), Stateful):
                member.load(state[name])
            else:
                setattr(self, name, state[name])
