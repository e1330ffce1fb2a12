"""What a user should know before trusting a report."""

import math

from dsp.ranging.fitted import FittedSweep
from dsp.ranging.log import Circumstances, RangingLog
from dsp.ranging.results import RangingReport, TargetEstimate
from dsp.ranging.spurs import JUDGEMENT
from dsp.ranging.verify import LEAKAGE, STATIONARY

_LOW_RAMP_SNR = 30.0  # below this in one ramp, noise starts to win
_PERIOD_TOLERANCE = 2e-4  # two crystal clocks may differ by this much
_SYNC_TOLERANCE = 0.11  # a sweep that needs a sync channel may well be this far off
_SHARE_TOLERANCE = 0.002
_BEND_TOLERANCE = 1e-3


def no_target(log: RangingLog) -> str:
    if log.periods == 0:
        return "No whole period of the sweep was found. Check sweep.period_s, and the sync channel if there is one."
    found = "No target stands out of the noise between ranging.min_range_m and ranging.max_range_m."
    if not log.rejected:
        return found
    line = max(log.rejected, key=lambda each: (each.reason != LEAKAGE, each.snr_db))
    shape = " A sawtooth sweep looks like this too: then set sweep.shape to sawtooth." * (
        line.reason == STATIONARY
    )
    return f"{found} A line at {line.range_m:.4g} m was rejected. {line.reason}{shape}"


def cautions(
    found: RangingReport,
    log: RangingLog,
    known: Circumstances,
    sweep: FittedSweep,
    heirs: list[TargetEstimate],
    agreement: tuple[float, float] | None,
    mean_power: float,
) -> list[str]:
    return [
        *_of_the_sweep(found, log, known, sweep),
        *_of_the_echo(found, log, known, heirs, mean_power),
        *_of_motion(found, log, known, agreement),
    ]


def _of_the_sweep(
    found: RangingReport, log: RangingLog, known: Circumstances, sweep: FittedSweep
) -> list[str]:
    settings, said = log.settings, []
    period_s, up_share = found.period_s or 0.0, found.up_share or 0.0
    stated_s = settings.sweep.period_s
    if known.has_clock and abs(period_s / stated_s - 1) > _PERIOD_TOLERANCE:
        said.append(
            f"The sweep repeats every {period_s:.6g} s, but sweep.period_s says {stated_s:.6g} s. The fitted period"
            " was used. Check sweep.period_s and the sample rate."
        )
    # With a sync channel the key may have been left at its default, which is then far off.
    if known.is_synced and _SYNC_TOLERANCE < abs(math.log(period_s / stated_s)) < math.log(5):
        said.append(
            f"The sync channel repeats every {period_s:.6g} s, but sweep.period_s says {stated_s:.6g} s. "
            + (
                "The sweep was taken to last for sweep.period_s, and then to rest until the next sync edge."
                if known.directions == 1 and stated_s < period_s
                else "The sync channel's period was used."
            )
        )
    if sweep.up_share_seen is not None:
        said.append(
            f"The up ramp seems to take {sweep.up_share_seen:.2%} of the period, but sweep.up_share says"
            f" {up_share:.2%}. The setting was used, so the velocity is in doubt. Leave sweep.up_share unset to"
            " have it fitted."
        )
    elif known.directions == 2 and abs(up_share - (settings.up_share or 0.5)) > _SHARE_TOLERANCE:
        said.append(
            f"The triangle is uneven: its up ramp takes {up_share:.2%} of the period. Range and velocity were"
            " corrected for that."
        )
    if (
        settings.sweep.shape == "sawtooth"
        and settings.up_share is None
        and up_share < 0.97
        and not settings.is_slope_known
    ):
        said.append(
            f"The beat is steady for only {up_share:.0%} of the period, but the sweep was taken to cover"
            " sweep.bandwidth_hz in a whole period. If it does so in the steady part alone, the ranges are too"
            " long: set sweep.up_share to that part."
        )
    if sweep.departure > _BEND_TOLERANCE:
        said.append(
            f"The sweep is bent: it departs from a linear ramp by up to {sweep.departure:.2%} of its bandwidth. The"
            " bend was fitted from the echo and corrected. A reference interferometer or a calibration corrects it"
            " better."
        )
    if known.is_synced and known.directions == 2 and not sweep.is_up_first:
        said.append("The sync channel falls as the up ramp starts, and was read as inverted.")
    if sweep.sign < 0 and not known.is_real and settings.beat_sign == "auto":
        said.append(
            "The beat is at negative frequency on the up ramp, and was read as if I and Q were swapped. If they"
            f" are not, and the target is past {known.duration * settings.metres_per_cycle / 2:.3g} m, set"
            " ranging.beat_sign to positive."
            + " An inverted sync channel looks the same, and then the velocity has the wrong sign."
            * (known.is_synced and known.directions == 2)
        )
    return said


def _of_the_echo(
    found: RangingReport,
    log: RangingLog,
    known: Circumstances,
    heirs: list[TargetEstimate],
    mean_power: float,
) -> list[str]:
    settings, main, said = log.settings, found.targets[0], []
    estimators = log.targets[main.id].estimators
    limit_m, periods = known.duration * settings.metres_per_cycle / 2, len(found.track.time_s)
    if known.directions == 2 and any(each.range_m.value > limit_m for each in found.targets):
        said.append(
            f"Past {limit_m:.3g} m the beat frequency exceeds half the sample rate and is aliased, so the range"
            " also depends on the echo's round-trip delay. A higher sample rate avoids that."
        )
    if main.line.dwell > 1:
        said.append(
            f"The sensing SNR is low: the target shows only in dwells of about {main.line.dwell} periods, so the"
            " track has one value for each dwell. An uneven triangle or a wrong sweep period would not show at"
            " this SNR, and could bias the result. Align the reflector, or add power."
        )
    elif mean_power * 10 ** (main.snr_db / 10) * known.usable < _LOW_RAMP_SNR:
        said.append(
            "The sensing SNR is low: the range and velocity of single periods can be far off. Align the reflector,"
            " or add power."
        )
    lost = f"The target was lost in {found.lost_periods} of {periods} periods."
    broken = (
        f"Fades or jumps break the echo's phase, {main.displacement.fades} in all. The displacement starts again"
        " from zero after each."
    )
    if losses := [lost] * (found.lost_periods > 0.02 * periods) + [broken] * bool(main.displacement.fades):
        said.append(" ".join(losses))
    if main.time_s:
        said.append(
            f"The target was first seen {main.time_s:.4g} s into the recording. Its range and velocity are given"
            " for that time."
        )
    if heirs:
        said.append(
            f"Target {main.id} was gone by {heirs[0].track.time_s[0]:.4g} s, and the track goes on with target"
            f" {heirs[0].id}. The result also has a separate track for each target."
        )
    wants_pattern = log.expects_pattern and settings.estimator in (None, "matched", "divide")
    if main.line.spread:
        said.append(
            f"The echo's spectral line is {found.line_width_m:.3g} m wide, from phase noise, a nonlinear sweep or"
            " returns too close to resolve. The range given is its centre."
        )
    elif wants_pattern and main.line.dwell == 1 and estimators["raw"] > 0.02 * estimators.total():
        said.append(
            f"The symbols were not found in the echo of {estimators['raw']} periods, which were ranged with the raw"
            " estimator instead. Triggered frames of under 4 periods each are too short to find them in."
        )
    if main.range_m.error is None:
        said.append("There is no uncertainty, because estimating one takes three periods or more.")
    if judged := [
        each
        for each in found.rejected
        if each.reason.endswith(JUDGEMENT) and each.snr_db > 10 * math.log10(main.line.snr)
    ]:
        said.append(
            f"A spectral line at {judged[0].range_m:.4g} m has a higher SNR than the target, but was rejected."
            f" {judged[0].reason}"
        )
    return said


def _of_motion(
    found: RangingReport, log: RangingLog, known: Circumstances, agreement: tuple[float, float] | None
) -> list[str]:
    settings, velocity = log.settings, found.targets[0].velocity_mps
    if known.directions == 1:
        # In the ramp as it was found, which a sync channel may make far from the stated one.
        cycles_per_mps = known.duration / settings.mps_per_doppler
        shift_m, shows = cycles_per_mps * settings.metres_per_cycle, cycles_per_mps > 0.1
        return [
            f"Up ramps alone give no velocity, and each m/s of motion adds {shift_m:.3g} m to the range."
        ] * shows
    if velocity is None:
        return [
            "There is no velocity, because its sign is unknown: with I alone and no sync channel, up and down"
            " ramps cannot be told apart unless the range is seen to change. Record a sync channel, or Q as well."
        ]
    ratio, error = agreement or (1.0, 0.0)
    is_plain = abs(velocity.value) > 5 * (velocity.error or math.inf) or abs(ratio) > 2
    if is_plain and abs(ratio - 1) > max(6 * error, 0.3):
        return [
            f"The range changes {ratio:.2g} times as fast as the Doppler shift implies, so the velocity is in"
            " doubt."
            + " Its sign is reversed if I and Q are swapped: then set ranging.beat_sign to negative."
            * (ratio < 0 and not known.is_real)
            + " Check sweep.carrier_hz, sweep.bandwidth_hz and sweep.up_share. If the file has segments with"
            " no times of their own, also check scope.segment_interval_s."
        ]
    return []
