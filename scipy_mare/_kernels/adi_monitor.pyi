from .._util.typing import Array, Indices

class Sample:
    def __init__(
        self, rows: Indices, columns: Indices, L: Array, R: Array, B: Array, size: Array
    ) -> None: ...
    def follow(
        self, left: Array, right: Array, rate: float, floor: float
    ) -> tuple[float, float, float]: ...
