"""An AWG with no driver: write its waveform, say what to set, and wait for whoever runs it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.awg import Playback
from labctl.bench.envelope import envelope_symbols
from labctl.bench.playback import manual_playback
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.files.drive import signals_of
from labctl.paths import PathLike, as_path, claim, replacing
from labctl.quantities import engineering
from recordings.exports.tables import write_csv

Prompt = Callable[[str], None]


def cannot_turn_off(name: str) -> str:
    return f"{name} is run by hand, so labctl cannot turn that output off. Turn it off yourself."


@dataclass(frozen=True, eq=False)
class Request:
    """What one AWG has to play. A sweep that no AWG could play has no `playback`."""

    name: str
    bench: Bench
    playback: Playback | None

    @property
    def steady_v(self) -> float | None:
        """Its level, if it has only one."""
        if self.playback is None or np.ptp(volts := np.stack(list(self.playback.volts.values()))) > 1e-9:
            return None
        return round(float(volts.mean()), 6) + 0.0

    @property
    def digest(self) -> str:
        if self.playback is None or self.steady_v is not None:
            content = repr((self.steady_v, self.name == "sweep_awg" and self.bench.sweep.sweep())).encode()
        else:
            content = b"".join(each.tobytes() for each in self.playback.volts.values())
            content += repr(self.playback.sample_rate_hz).encode()
        return hashlib.sha256(content).hexdigest()[:8]

    def write(self, folder: Path) -> Path | None:
        """Under a name that follows from its content, so that it replaces no other file."""
        if self.playback is None or self.steady_v is not None:
            return None
        what = "envelope" if self.name == "awg" else "sweep"
        if not (path := folder / f"{what}-{self.digest}.csv").exists():
            with replacing(claim(path, False)) as draft:
                write_csv(draft, signals_of(self.bench, what, self.playback))
        return path

    def words(self, path: Path | None = None) -> str:
        bench, playback, load_ohm = self.bench, self.playback, self.bench.generators[self.name].load_ohm
        parts = [f"{self.name} is run by hand."]
        if self.name == "sweep_awg":
            width, period = (
                engineering(bench.sweep.bandwidth_hz, "Hz", 6),
                engineering(bench.sweep.period_s, "s", 6),
            )
            edge = ", with a rising edge to the scope's trigger as each up ramp starts" * (
                not bench.is_free_running
            )
            parts.append(f"Have the laser sweep {width} in a {bench.sweep.shape} of {period}{edge}.")
        if self.steady_v is not None:
            parts.append(f"Have it give a steady {self.steady_v:.4g} V into {load_ohm:g} ohm.")
        elif playback:
            volts = np.concatenate(list(playback.volts.values()))
            opening = "Have it play" if self.name == "awg" else "Unless the laser does that by itself, play"
            parts.append(
                f"{opening} {path or 'its waveform'} over and over: {playback.points:,} points at"
                f" {engineering(playback.sample_rate_hz, 'Sa/s', 10)}, from {volts.min():.4g} V to {volts.max():.4g} V"
                f" into {load_ohm:g} ohm."
            )
        return " ".join([*parts, "labctl cannot check that output, and cannot turn it off."])


def requests_of(bench: Bench) -> list[Request]:
    """For the bench's own sweep and pattern."""
    symbols = envelope_symbols(bench) if "awg" in bench.by_hand else np.ones(1)
    return [Request(name, bench, manual_playback(bench, name, symbols)) for name in bench.by_hand]


def folder_beside(out: PathLike | None) -> Path:
    """Where waveforms go: beside a run's output, or else in the working folder."""
    return Path() if out is None else as_path(out).parent


@dataclass
class Hands:
    """`is_ready` answers the first request for each AWG, and `prompt` returns when another has been met.

    On a simulated bench only the first is put. With no `folder`, no waveform is written.
    """

    is_ready: bool = False
    folder: Path | None = field(default_factory=Path)
    prompt: Prompt | None = None
    _playing: dict[str, str] = field(default_factory=dict)

    def is_met(self, request: Request) -> bool:
        return self._playing.get(request.name) == request.digest

    def doubt(self, name: str) -> None:
        """Put this AWG's next request, whatever has been answered."""
        self._playing[name] = ""

    def meet(self, request: Request, is_simulated: bool) -> None:
        is_first = request.name not in self._playing
        if not self.is_met(request) and (is_first or not is_simulated):
            words = request.words(None if self.folder is None else request.write(self.folder))
            if not (is_first and self.is_ready is True):
                self._ask(words, is_first)
        self._playing[request.name] = request.digest

    def meet_all(self, requests: list[Request], is_simulated: bool) -> None:
        """With nobody to ask, one refusal has them all."""
        left = [each for each in requests if each.name not in self._playing]
        if left and self.is_ready is not True and not self.prompt:
            self._ask(" ".join(each.words(self.folder and each.write(self.folder)) for each in left), True)
        for request in requests:
            self.meet(request, is_simulated)

    def _ask(self, words: str, is_first: bool) -> None:
        if self.prompt is None:
            cure = (
                "add --manual-ready (in Python, manual_ready=True)"
                if is_first
                else "start again with these settings"
            )
            raise InputError(f"{words} When it plays, {cure}")
        self.prompt(words)
