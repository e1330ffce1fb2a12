"""Tell the user of a run on these instruments that ended with its outputs on, and of what its guard did."""

import contextlib
import logging
from collections.abc import Iterable
from typing import Any

from labctl.errors import State
from labctl.running.outputs import OUTPUTS
from labctl.running.slots import Slot, is_held


def tell_of_crashes(slots: Iterable[Slot], is_held_by_us: bool = False, are_off: bool = False) -> None:
    """Once, as a warning of the logger "labctl". Its record has the states in `outputs`.

    `are_off` says that the instruments have confirmed it since.
    """
    runs: dict[str, list[dict[str, Any]]] = {}
    for slot in set(slots):
        if (watch := slot.read("watch")) and (
            is_held_by_us or not (is_held(slot.lock_path) or slot.is_guarded())
        ):
            runs.setdefault(token := str(watch.get("token")), []).append(watch)
            slot.remove("watch")
            with contextlib.suppress(OSError):
                if not is_held(path := slot.guard_lock_path(token)):
                    path.unlink()
    for watches in runs.values():
        outputs = _states(watches)
        logging.getLogger("labctl").warning(
            _words(watches, outputs, are_off),
            extra={"outputs": dict.fromkeys(outputs, "off") if are_off else outputs},
        )


def _states(watches: list[dict[str, Any]]) -> dict[str, State]:
    return {
        name: "off" if watch.get("outputs", {}).get(name) == "off" else "unknown"
        for name in OUTPUTS
        for watch in watches
        if name in watch.get("names", ())
    }


def _words(watches: list[dict[str, Any]], outputs: dict[str, State], are_off: bool) -> str:
    last = max(watches, key=lambda watch: str(watch.get("guarded", "")))
    words = f"The run of {last.get('started')} (process {last.get('process_id')}) ended with its outputs on."
    if safe := [name for name, state in outputs.items() if state == "off"]:
        words += f" Its guard turned off {', '.join(safe)} at {last.get('guarded')}."
    if doubtful := [name for name in outputs if name not in safe]:
        since = "but they are off now" if are_off else "so they MAY STILL BE ON; labctl off makes sure"
        words += f" No guard confirmed {', '.join(doubtful)} off, {since}."
    return words + (f" The guard's log is {last['log']}." if last.get("log") else "")
