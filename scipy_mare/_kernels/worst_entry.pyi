from typing import TypeAlias

from .line_groups import LineGroups

_Found: TypeAlias = tuple[float, float, int, int]
_Terms: TypeAlias = tuple[int, int]

class Search:
    def __init__(
        self, rows: LineGroups, columns: LineGroups, rank: int, allowance: int
    ) -> None: ...
    def ratio(
        self,
        above: _Terms,
        weight: float,
        beside: _Terms,
        rate: float,
        floor: float,
        harmless: float,
    ) -> _Found: ...
    def cancellation(self, floor: float, harmless: float) -> _Found: ...
