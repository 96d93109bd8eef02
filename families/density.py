"""What a likelihood needs of a family, which in turn evaluates itself through one."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from .support import Interval, Support


class Density(Protocol):
    """The members are those of `Family`."""

    name: str
    links: ClassVar[dict[str, str]]
    support: Support

    def __hash__(self) -> int: ...

    @property
    def log_density(self) -> Any: ...

    @property
    def information(self) -> Any: ...

    @property
    def needs_trials(self) -> bool: ...

    def range_of(self, parameter: str) -> Interval: ...

    def check_arguments(self, parameters: Mapping[str, Any], trials: Any) -> None: ...
