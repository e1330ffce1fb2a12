"""What every writer takes."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from recordings.model import Array


@dataclass(frozen=True, eq=False)
class Signals:
    """`pieces(names)` goes once through the volts of those channels. `texts` and `arrays` are extras."""

    names: list[str]
    samples: int
    sample_rate_hz: float
    pieces: Callable[[Sequence[str]], Iterator[list[Array]]]
    segment_starts: Array
    segment_times_s: Array
    texts: dict[str, str] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    def as_texts(self) -> dict[str, str]:
        """All the extras, for a format with no place for arrays."""
        return self.texts | {
            name: json.dumps(array.tolist(), separators=(",", ":")) for name, array in self.arrays.items()
        }
