class Signs:
    def __init__(
        self, safe: tuple[float, float], margins: tuple[float, float], share: float, floor: float
    ) -> None: ...
