"""The latest traffic with the instruments, as lines to read."""

import time
from collections import deque

from drivers.transports.traffic import Entry

KEPT_LINES = 2000
_SIGNS = {"write": "→", "read_line": "←", "read_bytes": "←", "open": "opened", "close": "closed"}


class Traffic:
    """It is a log for any procedure. What nobody takes is dropped, the oldest first."""

    def __init__(self) -> None:
        self._entries: deque[tuple[float, str, str, object]] = deque(maxlen=KEPT_LINES)

    def __call__(self, entry: Entry) -> None:
        if "error" in entry or entry.get("call") in _SIGNS:
            said = entry.get("error") or entry.get("given" if entry["call"] == "write" else "result", "")
            said = f"{said['bytes']:,} bytes" if isinstance(said, dict) else said
            sign = "FAILED" if "error" in entry else _SIGNS[entry["call"]]
            self._entries.append((entry["time_s"], entry["instrument"], sign, said))

    def take(self, most: int) -> list[str]:
        """The newest lines since the last call. A first line counts those that were passed over."""
        entries = [self._entries.popleft() for _ in range(len(self._entries))]
        skipped = [f"… {len(entries) - most:,} lines or more went by"] if len(entries) > most else []
        return skipped + [_line(*entry) for entry in entries[-most:]]


def _line(time_s: float, instrument: str, sign: str, said: object) -> str:
    clock = f"{time.strftime('%H:%M:%S', time.localtime(time_s))}.{int(time_s % 1 * 1000):03}"
    text = str(said).strip().encode("unicode_escape").decode("ascii")
    return f"{clock}  {instrument:<11} {sign} {text}"
