"""Tell the log of long work: what it will cost, and how far it has come."""

import logging
import time

logger = logging.getLogger(__name__.partition(".")[0])

NOTICEABLE = 2.0  # seconds of work that are worth a line in the log
_LONG = 60.0  # seconds from which the line is a warning, which Python prints unasked


def duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def announce(work: str, seconds: float, gigabytes: float, always: bool = False) -> None:
    if always or seconds >= NOTICEABLE:
        level = logging.WARNING if seconds >= _LONG else logging.INFO
        logger.log(level, "%s takes roughly %s and %.2g GB.", work, duration(seconds), gigabytes)


class Progress:
    """Call it after each step. It logs a line now and then, and none for quick work."""

    def __init__(self, work: str, steps: int | None = None) -> None:
        self._work = work
        self._steps = steps
        self._taken = 0
        self._began = self._reported = time.monotonic()

    def __call__(self, detail: str = "", *values: object) -> None:
        """`detail` is a format for the values, as in `logging`."""
        self._taken += 1
        if (now := time.monotonic()) - self._reported < NOTICEABLE:
            return
        self._reported = now
        step = f"step {self._taken}" + (f" of {self._steps}" if self._steps else "")
        elapsed = duration(now - self._began)
        logger.info(f"{self._work}: {step}, after {elapsed}{', ' * bool(detail)}{detail}", *values)
