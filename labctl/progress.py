"""How long work says how far it has come."""

from collections.abc import Callable

# Called with the work done and the work in all.
Progress = Callable[[int, int], None]


def silent(done: int, total: int) -> None:
    """For callers that do not ask."""
