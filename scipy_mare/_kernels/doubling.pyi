from collections.abc import Callable

from .._typing import Array

class Doubling:
    amplification: float
    def __init__(
        self,
        N: Array,
        n: int,
        u: Array,
        v: Array,
        choose_shifts: Callable[[float, float], tuple[float, float]],
        floor: float,
    ) -> None: ...
    def step(self) -> None: ...
    def change(self, upper: bool) -> float: ...
    def iterate(self, upper: bool) -> Array: ...
