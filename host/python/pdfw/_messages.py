"""Progress, warnings and notes from a running job."""

import inspect
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass

_LOGGER = logging.getLogger("pdfw")


class ScanWarning(UserWarning):
    """Something in the data or the settings may spoil the result."""


@dataclass(frozen=True)
class Progress:
    """How far the work is."""

    stage: str
    """Such as "reading", "choosing-lambda", "fbp" or "iterating"."""
    done: int
    total: int | None
    """None where it is not known, as when the stopping rule ends the iterations."""


def warn(message: str) -> None:
    """Warns from the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScanWarning, stacklevel=level)


class Caller:
    """What the extension module calls during a job."""

    def __init__(self, progress: Callable[[Progress], object] | None = None) -> None:
        if progress is not None and not callable(progress):
            raise TypeError(f"progress is {progress!r}; give a function, such as print")
        self.progress = None if progress is None else lambda *parts: progress(Progress(*parts))

    def say(self, level: str, message: str) -> None:
        if level == "WARN":
            warn(message)
        else:
            _LOGGER.log(getattr(logging, level, logging.DEBUG), "%s", message)
