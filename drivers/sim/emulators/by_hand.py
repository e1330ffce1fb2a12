"""An AWG with no remote port, which a simulated hand loads with what it is asked to."""

from drivers.awg import Playback
from drivers.sim.emulators.generator import divider, marker_from_bits
from drivers.sim.light import Signal
from drivers.sim.world import SILENCE, Marker


class HandRunGenerator:
    def __init__(self, playback: Playback) -> None:
        self.load(playback)

    def load(self, playback: Playback) -> None:
        rate_hz, share = playback.sample_rate_hz, divider(playback.load_ohm)
        self._outputs = {channel: Signal(volts / share, rate_hz) for channel, volts in playback.volts.items()}
        self._marker = (
            None if playback.marker is None else marker_from_bits(playback.marker, rate_hz, 0.0, 1.0)
        )

    def output(self, channel: int) -> Signal:
        return self._outputs.get(channel, SILENCE)

    def marker(self) -> Marker | None:
        return self._marker

    def corner_share(self, channel: int) -> float:
        return 0.0
