"""Spectrum Instrumentation's M2p cards, in FIFO mode, through the `spectrumdevice` package."""

import contextlib
import io
import logging
import math
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

from drivers.digitiser import Block, Digitiser, DigitiserSetup
from drivers.errors import InstrumentError, UnfitError
from drivers.scope import Trace

# The cards of a simulated bench, by resource.
STAND_INS: dict[str, Callable[[], Any]] = {}
_RESOURCE = re.compile(r"(?i)(?:/dev/spcm)?(\d{1,2})|TCPIP\d*::([0-9.]+)::inst(\d{1,2})(?:::INSTR)?")
_PEAKS_MV = (200, 500, 1000, 2000, 5000, 10000)
_STEP_SAMPLES = (
    20480  # the package hands data over in ten pages at a time, and a segment has to end with them
)
_PRE_TRIGGER_SAMPLES = 32
_RESTART_DOUBT_S = 0.02  # in a time that is read from the computer after an overrun


def package() -> Any:
    """It prints and logs as it loads, which would spoil --json."""
    logging.getLogger("spectrumdevice").addHandler(logging.NullHandler())
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            import spectrumdevice
    except ImportError as error:
        raise UnfitError(
            "a Spectrum card needs a package; run: pip install 'owisac-labctl[spectrum]'"
        ) from error
    return spectrumdevice


class Spectrum(Digitiser):
    """The package has only the FIFO mode that records in segments, and the card re-arms between them."""

    is_gapless = False
    _card: Any = None

    def handshake(self) -> str:
        with self._opened() as card:
            self._channels = len(card.analog_channels)
            return f"Spectrum,{card.model_number.name.removeprefix('TYP_')},{self._channels} channels"

    def _open(self) -> Any:
        if self.resource in STAND_INS:
            return STAND_INS[self.resource]()
        if not (found := _RESOURCE.fullmatch(self.resource.strip())):
            raise InstrumentError(
                f"{self.resource} is no card's address; write /dev/spcm0, or TCPIP::ADDRESS::inst0::INSTR",
                self.name,
            )
        return package().SpectrumDigitiserCard(int(found[1] or found[3]), found[2])

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._failures("cannot be opened"):
            card = self._open()
            try:
                yield card
            finally:
                card.disconnect()

    @contextlib.contextmanager
    def _failures(self, what: str) -> Iterator[None]:
        try:
            yield
        except UnfitError as error:
            raise InstrumentError(str(error), self.name) from error
        except (OSError, ValueError, NotImplementedError) as error:
            raise InstrumentError(
                f"{self.resource} {what} ({' '.join(str(error).split())}); it must be an M2p card that takes"
                " scope.sample_rate_hz, with Spectrum's driver installed and no other program on it",
                self.name,
            ) from error

    def check(self, setup: DigitiserSetup) -> None:
        self.connect()
        if (highest := max(setup.ranges_v)) > self._channels:
            raise UnfitError(f"it has no channel {highest}; use 1 to {self._channels}")
        if max(each or 0 for each in setup.ranges_v.values()) > 2e-3 * _PEAKS_MV[-1]:
            raise UnfitError("its widest range is 20 V; lower scope.apd_range_v or scope.iq_range_v")

    def start(self, setup: DigitiserSetup) -> None:
        self.stop()
        self.check(setup)
        self._setup, self._count = setup, 0
        # It takes 1, 2, 4 or 8 channels at once.
        spare = [each for each in range(1, self._channels + 1) if each not in setup.ranges_v]
        self._enabled = sorted([*setup.ranges_v, *spare][: 1 << (len(setup.ranges_v) - 1).bit_length()])
        self._run()
        self._zero_s = time.perf_counter()

    def _run(self) -> None:
        settings, setup = package().settings, self._setup
        wanted_mv = [500 * (setup.ranges_v.get(each) or 2.0) for each in self._enabled]
        acquisition = settings.AcquisitionSettings(
            acquisition_mode=settings.AcquisitionMode.SPC_REC_FIFO_MULTI,
            sample_rate_in_hz=round(setup.sample_rate_hz),
            acquisition_length_in_samples=math.ceil(setup.block_samples / _STEP_SAMPLES) * _STEP_SAMPLES,
            pre_trigger_length_in_samples=_PRE_TRIGGER_SAMPLES,
            timeout_in_ms=round(1000 * self.timeout_s),
            enabled_channels=[each - 1 for each in self._enabled],
            vertical_ranges_in_mv=[min(peak for peak in _PEAKS_MV if peak >= each) for each in wanted_mv],
            vertical_offsets_in_percent=[0] * len(self._enabled),
            input_impedances=[settings.InputImpedance.FIFTY_OHM] * len(self._enabled),
            timestamping_enabled=False,
        )
        with self._failures("refused its settings"):
            card = self._card = self._open()
            card.reset()
            card.configure_trigger(settings.TriggerSettings([settings.TriggerSource.SPC_TMASK_SOFTWARE]))
            card.configure_acquisition(acquisition)
            self._rate_hz = float(card.sample_rate_in_hz)
            self._scales_v = {}
            for number in setup.ranges_v:
                channel = card.analog_channels[number - 1]
                peak_v = 1e-3 * channel.vertical_range_in_mv  # read back, for the conversion below
                scale_v = float(channel.convert_raw_waveform_to_voltage_waveform(1))
                self._scales_v[number] = scale_v, round(peak_v / scale_v) - 1
            card.execute_continuous_fifo_acquisition()

    def read(self, samples: int) -> Block:
        overrun, gap = package().exceptions.SpectrumFIFOModeHardwareBufferOverrun, ""
        with self._failures("failed while it ran"):
            card = self._card
            try:
                (waveforms,) = card.get_raw_waveforms()
            except overrun:
                self.stop()
                self._run()
                gap = "the card's memory overran"
                self._count = max(self._count, round((time.perf_counter() - self._zero_s) * self._rate_hz))
                (waveforms,) = self._card.get_raw_waveforms()
        traces = {
            number: Trace(
                waveforms[self._enabled.index(number)].copy(), scale_v, 0.0, self._rate_hz, 0.0, (-top, top)
            )
            for number, (scale_v, top) in self._scales_v.items()
        }
        first, self._count = self._count, self._count + len(waveforms[0])
        return Block(traces, first, gap, _RESTART_DOUBT_S * bool(gap))

    def stop(self) -> None:
        """The package waits for ever on a card that gives nothing, unless the card is closed under it."""
        if self._card is not None and self._card.connected:
            with contextlib.suppress(OSError):
                self._card.stop()
                self._card.stop_transfer()
            with contextlib.suppress(OSError):
                self._card.disconnect()

    def close(self) -> None:
        self.stop()
        super().close()
