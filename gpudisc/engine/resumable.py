"""What must be saved of a search between two turns, so that it can go on elsewhere with the same bits."""

from typing import Any, ClassVar, TypeAlias

# Its values are numbers, text, arrays, None, further states, and lists of any of these.
State: TypeAlias = dict[str, Any]


class Resumable:
    """`saved` names the attributes that change. A new object that is given their values acts like the old."""

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        """It shares its arrays with this object."""
        values = {name: getattr(self, name) for name in self.saved}
        return {name: each.state() if isinstance(each, Resumable) else each for name, each in values.items()}

    def restore(self, state: State) -> None:
        for name in self.saved:
            if isinstance(present := getattr(self, name), Resumable):
                present.restore(state[name])
            else:
                setattr(self, name, state[name])
