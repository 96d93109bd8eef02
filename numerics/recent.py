"""A few results that are costly to find, and are soon asked for again."""

from collections.abc import Callable, Hashable


class Recent[Value]:
    """Threads may share it, and a pickle leaves its contents behind."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._known: dict[Hashable, Value] = {}

    def get(self, key: Hashable, find: Callable[[], Value]) -> Value:
        known = self._known
        if key in known:
            return known[key]
        value = find()
        self._known = dict([*known.items(), (key, value)][-self._most :])
        return value

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Recent, (self._most,)
