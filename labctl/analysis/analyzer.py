"""One path from frames to results, for a live bench and for a recording."""

import math
from collections import Counter
from typing import Any

import numpy as np

from calibration.correction import Corrections
from dsp.link.receiver import Receiver
from dsp.ranging.beat import Beat
from dsp.ranging.displacement import noise_m, spectrum_of
from dsp.ranging.ranger import BeatFrame, Ranger
from dsp.ranging.reference import ReferencedRanger
from dsp.ranging.results import RangingReport
from dsp.ranging.series import Track
from dsp.ranging.settings import RangingSettings
from labctl.analysis.corrections import corrections_for, zero_warnings
from labctl.analysis.link_values import link_values
from labctl.analysis.results import Analysis
from labctl.analysis.summary import Rejected, Target
from labctl.bench.load import Overrides
from labctl.bench.schema import Bench
from labctl.errors import InputError
from labctl.files.header import CAUTIONS_KEY, TRANSFER_KEY
from labctl.files.importing import RATE_KEY
from recordings.model import Frame, Header

_NARROWEST_SWEEP_HZ = 1e4  # which resolves 15 km
_CLIPPED_SHARE = 1e-4
_HEADLINE_KEYS = (
    "range_m",
    "range_uncertainty_m",
    "range_span_m",
    "velocity_mps",
    "velocity_uncertainty_mps",
)


def beat_of(frame: Frame) -> Beat | None:
    """A beat on one channel alone is real, whichever of the two that is."""
    parts = [frame.channels[role] for role in ("i", "q") if role in frame.channels]
    if not parts:
        return None
    scale, offset = (parts[0].scale_v, parts[-1].scale_v), (parts[0].offset_v, parts[-1].offset_v)
    return Beat.from_codes(parts[0].codes, parts[1].codes if len(parts) == 2 else None, scale, offset)


class Analyzer:
    """It never reads the bench's `sim` table."""

    def __init__(self, header: Header, bench: Bench, overrides: Overrides | None = None) -> None:
        self._header, self._bench = header, bench
        # A transfer has no repeating pattern, and its own receiver says what arrived.
        self._scores_link = TRANSFER_KEY not in header.origin and not bench.awg.is_absent
        self._assumed = [key for key in header.origin.get("assumed", []) if key not in (overrides or {})]
        self._rate_hz = bench.scope.sample_rate_hz if RATE_KEY in (overrides or {}) else header.sample_rate_hz
        self._sweep = bench.sweep.sweep()
        self._ranger: Ranger | ReferencedRanger | None = None
        self._receiver: Receiver | None = None
        self._clipped: Counter[str] = Counter()
        self._samples, self._has_sync = 0, False
        self._gaps: list[str] = []
        self._corrections, self._cautions = corrections_for(header, bench)

    def warn(self, warning: str) -> None:
        """Of something outside the frames."""
        self._cautions.append(warning)

    def pass_over(self, frame: Frame) -> None:
        """A frame that there is no time for. The gap before it is still told of."""
        self._gaps += [frame.gap] if frame.gap else []

    def feed(self, frame: Frame) -> None:
        bench, symbols, channels = self._bench, self._header.symbols, frame.channels
        self._samples += len(frame)
        for role, samples in channels.items():
            if samples.clipped and role != "sync":
                self._clipped[role] += samples.clipped
        self._gaps += [frame.gap] if frame.gap else []
        apd, sync, reference = (
            channels[role].codes if role in channels else None for role in ("apd", "sync", "reference")
        )
        if sync is not None:
            self._has_sync, sync = True, sync if channels["sync"].scale_v > 0 else channels["sync"].volts()
        # Times that an import worked out from its sample rate follow a correction of that rate.
        is_counted = self._header.origin.get("counted_times")
        time_s = frame.time_s * (self._header.sample_rate_hz / self._rate_hz if is_counted else 1)
        if not bench.sweep_awg.is_absent and (beat := beat_of(frame)) is not None:
            self._ranger = self._ranger or self._new_ranger(reference is not None)
            beats = BeatFrame(
                beat,
                time_s,
                frame.sweep_start,
                frame.continues,
                apd,
                sync,
                frame.time_doubt_s,
                reference,
            )
            self._ranger.feed(self._corrections.applied(beats, self._sweep, self._rate_hz))
        if apd is not None and self._scores_link:
            if self._receiver is None:
                self._receiver = Receiver(
                    self._rate_hz, bench.symbol_rate_hz, symbols, bench.link.scored_share
                )
            self._receiver.feed(apd, time_s, channels["apd"].scale_v)

    def _new_ranger(self, has_reference: bool) -> Ranger | ReferencedRanger:
        bench, symbols = self._bench, self._header.symbols
        settings = RangingSettings(
            bench.sweep.sweep(), self._rate_hz, up_share=bench.sweep.up_share, **bench.ranging.model_dump()
        )
        if has_reference:
            # It knows this very sweep, which a calibration does not.
            self._corrections = Corrections(self._corrections.calibration)
            return ReferencedRanger(self._corrections.settings(settings), symbols, bench.symbol_rate_hz)
        if settings.reference_range_m:
            self.warn(
                "ranging.reference_range_m is set, but there is no reference channel, so it was not used."
            )
        if self._corrections.bend:
            if settings.estimator in ("matched", "divide"):
                raise InputError(
                    f"resampling a bent sweep warps the symbols that {settings.estimator} needs; use raw"
                )
            symbols = None
        return Ranger(self._corrections.settings(settings), symbols, bench.symbol_rate_hz, keeps_maps=True)

    def result(self, warnings: list[str] | None = None) -> Analysis:
        ranging = self._corrections.report(self._ranger.report()) if self._ranger else None
        link = self._receiver.report() if self._receiver else None
        periods = math.floor(self._samples / (self._bench.sweep.period_s * self._rate_hz) + 1e-3)
        values: dict[str, Any] = {"periods": periods, "track": Track(*np.zeros((4, 0)))}
        rates, fades = link_values(link, self._bench) if link else ({}, [])
        values |= (_ranging_values(ranging, self._rate_hz) if ranging else {}) | rates
        warnings = [
            *(warnings or []),
            *self._header.origin.get(CAUTIONS_KEY, []),
            *self._cautions,
            *self._warnings(ranging),
        ]
        warnings += [warning for report in (ranging, link) if report for warning in report.warnings] + fades
        if self._bench.scope.model == "stream" and self._may_be_misread(ranging):
            warnings.append(
                "A misread stream looks like this too. Check scope.stream_channels and scope.sample_type."
            )
        return Analysis(**values, source=str(self._header.origin.get("kind", "unknown")), warnings=warnings)

    def _may_be_misread(self, ranging: RangingReport | None) -> bool:
        """Bytes in the wrong places fill the converter's range, stretch the sweep, or show nothing."""
        is_clipped = max(self._clipped.values(), default=0) > _CLIPPED_SHARE * self._samples
        if ranging is None or is_clipped:
            return is_clipped
        return not ranging.targets or abs((ranging.period_s or 0) / self._sweep.period_s - 1) > 0.01

    def _warnings(self, ranging: RangingReport | None) -> list[str]:
        warnings = [
            f"Channel {role} is clipped in {count / self._samples:.2%} of its samples. Widen the scope's range."
            for role, count in self._clipped.items()
            if count > _CLIPPED_SHARE * self._samples
        ]
        if ranging:
            warnings += zero_warnings(
                self._corrections.calibration, self._sweep.bandwidth_hz, ranging.bandwidth_hz
            )
        if ranging and self._sweep.bandwidth_hz < _NARROWEST_SWEEP_HZ:
            warnings.append(
                f"sweep.bandwidth_hz is {self._sweep.bandwidth_hz:g} Hz, too narrow. It is in hertz, as in 5e9."
            )
        if self._gaps:
            warnings.append(
                f"The recording has gaps from faults, {len(self._gaps)} in all. The first: {self._gaps[0]}"
            )
        unused = {"sweep.period_s"} if self._has_sync else set()
        unused |= {"sweep.bandwidth_hz"} if ranging and ranging.bandwidth_hz else set()
        if assumed := [
            key for key in self._assumed if key not in unused and (self._ranger or key == RATE_KEY)
        ]:
            warnings.append(
                f"The import left {', '.join(assumed)} at the default. Give the true values with --set."
            )
        return warnings


def _ranging_values(report: RangingReport, rate_hz: float) -> dict[str, Any]:
    targets = [
        Target(
            each.range_m.value,
            each.velocity_mps.value if each.velocity_mps else None,
            each.snr_db,
            each.range_m.error,
            each.velocity_mps.error if each.velocity_mps else None,
            each.id,
            each.time_s,
            each.span_m,
        )
        for each in report.targets
    ]
    values = {
        "periods": len(report.track.time_s),
        "track": report.track,
        "tracks": {each.id: each.track for each in report.targets},
        "lost_periods": report.lost_periods,
        "rejected": [
            Rejected(each.range_m, each.frequency * rate_hz, each.snr_db, each.reason)
            for each in report.rejected
        ],
        "evidence": report.evidence,
        "maps": report.maps,
        "sweep_bandwidth_hz": report.bandwidth_hz,
    }
    if not targets:
        return values
    first = report.targets[0]
    spectrum = spectrum_of(first.track.time_s, first.track.displacement_m)
    vibration_hz, vibration_m = (spectrum and spectrum.strongest_line()) or (None, None)
    return values | {
        **{key: getattr(targets[0], key) for key in _HEADLINE_KEYS},
        "targets": targets,
        "range_std_m": first.range_m.scatter,
        "range_bound_m": report.range_bound_m,
        "velocity_std_mps": first.velocity_mps.scatter if first.velocity_mps else None,
        "velocity_bound_mps": report.velocity_bound_mps,
        "estimator": report.estimator,
        "beat_recovery_mse": report.recovery_mse,
        "line_width_m": report.line_width_m,
        "sweep_period_s": report.period_s,
        "sweep_up_share": report.up_share,
        "sweep_bend": report.bend,
        "displacement_noise_m": noise_m(first.track.displacement_m),
        "displacement_breaks": None if first.displacement.reason else first.displacement.breaks,
        "displacement_note": first.displacement.reason,
        "vibration_m": vibration_m,
        "vibration_hz": vibration_hz,
    }
