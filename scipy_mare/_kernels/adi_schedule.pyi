from .._util.typing import Array
from .adi_signs import Signs

class Schedule:
    descents: int
    floor: float
    horizon: float
    descending: bool
    relative_level: float
    safe_steps: float
    decay: float
    unseen: float
    def __init__(
        self,
        top: float,
        one_mode_below: float,
        safe: tuple[float, float],
        signs: Signs | None,
        target: float,
        density: float,
        is_skewed: bool,
    ) -> None: ...
    def foresee(self, low_a: float, low_d: float) -> tuple[float, float]: ...
    def next(self, low_a: float, low_d: float) -> tuple[float, float]: ...
    def follow(self, left: Array, right: Array, low_a: float, low_d: float) -> None: ...
    def review(self, estimate: float, residual: float, increment: float, enough: float) -> None: ...
    def growth(self, increment: float) -> float: ...
    def raise_floor(self, estimate: float) -> None: ...
    def slowest_rate(self) -> float: ...
