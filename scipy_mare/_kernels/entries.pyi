from .._typing import Array, Indices

def follow(
    left: Array,
    right: Array,
    L: Array,
    R: Array,
    rows: Indices,
    columns: Indices,
    B: Array,
    size: Array,
    rate: float,
    floor: float,
) -> tuple[float, float, float]: ...
def scan(near: Array, far: list[Array], rate: float, floor: float) -> tuple[Array, Indices]: ...
