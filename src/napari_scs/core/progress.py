"""How long calls report progress, and how they are stopped."""

from collections.abc import Callable
from typing import TypeAlias

# Called with (steps done, steps in all), on the thread that made the long call.
Progress: TypeAlias = Callable[[int, int], None]


class Cancelled(Exception):
    """Raise this from a progress callback to stop the call that reports to it."""
