"""The echoes that are being followed, and their measurement over one block of periods."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsp.ranging.beat import Beat, Ramps, Window, apart, power_of
from dsp.ranging.condition import Conditioning
from dsp.ranging.echo import EchoPattern
from dsp.ranging.envelope import EnvelopeMaker, echo_envelope
from dsp.ranging.fitted import FittedSweep
from dsp.ranging.follow import Fit, Follower
from dsp.ranging.gap import probe_turns
from dsp.ranging.line import Echo, Line
from dsp.ranging.series import PhasedTrack
from dsp.ranging.settings import Estimator
from dsp.ranging.stretch import Stretch
from dsp.ranging.turns import Turns, probe_periods, with_turns

_GUARD = 2.0  # samples left out on either side of a turn, and twice the doubt in where it is
_MOST_GUARD = 0.04  # of a ramp
_LONGEST_PROBE = 64  # periods
_NOISE_SAMPLES, _ENVELOPE_RAMPS = 30_000, 4


@dataclass(frozen=True, eq=False)
class Block:
    """A track for each echo, and each direction's fit of the conditioned `beat`."""

    tracks: list[PhasedTrack]
    fits: list[Fit]
    estimator: Estimator
    beat: Beat

    @property
    def is_steady(self) -> bool:
        """Whether the first target has a value of its own in every period."""
        return self.fits[0].lines[0].dwell == 1

    def head(self, periods: int) -> "Block":
        tracks, fits = (
            [track[:periods] for track in self.tracks],
            [fit.part(slice(periods)) for fit in self.fits],
        )
        return replace(self, tracks=tracks, fits=fits)

    def blank(self, column: int) -> None:
        """In place, for the log may hold the track already."""
        track = self.tracks[column]
        track.range_m[:] = track.velocity_mps[:] = track.snr_db[:] = np.nan
        for fit in self.fits:
            fit.locked[:, column] = False


class Residuals(NamedTuple):
    """The noise in one complex sample; and for the strongest echo, the mean of |z/|z| − tone|² and its envelope."""

    noise: float
    recovery_mse: float | None = None
    envelope: EnvelopeMaker | None = None


@dataclass(frozen=True, eq=False)
class Lock:
    """The `echoes` and each direction's `interferers` as they were at `time_s`. `noise` is that of one sample."""

    sweep: FittedSweep
    conditioning: Conditioning
    echoes: list[Echo]
    interferers: list[list[Line]]
    time_s: float
    noise: float = 1.0

    @property
    def lines(self) -> list[list[Line]]:
        return [
            [*(echo.lines[direction] for echo in self.echoes), *own]
            for direction, own in enumerate(self.interferers)
        ]

    def is_crowded(self, echo: Echo, length: int) -> bool:
        """Whether one of an echo's lines is passing another line, and so cannot be measured for now."""
        return any(
            other is not line
            and other.power > 0.05 * line.power
            and apart(other.frequency, line.frequency) * length < 1.2
            for line, others in zip(echo.lines, self.lines, strict=True)
            for other in others
        )

    def follower(
        self, stretch: Stretch, ramps: Ramps, pattern: EchoPattern | None, is_raw: bool = False
    ) -> Follower:
        """Its window leaves out the round trip after each turn, which holds no steady tone."""
        ramp, per_cycle = min(ramps.usable), stretch.settings.delay_per_cycle
        delay = max(echo.cycles for echo in self.echoes) * per_cycle
        guard = max(
            min(_GUARD, 0.01 * ramp) if ramp > 256 else 0.0,
            min(2 * self.sweep.start_error, _MOST_GUARD * ramp),
        )
        # A radar's round trip is far less than a sample, and costs none.
        window = Window.within(ramps, (delay if delay > 0.1 else 0.0) + guard, guard)
        conditioning = Conditioning(self.conditioning.level) if is_raw else self.conditioning
        beat = conditioning.applied(stretch.beat, ramps, window, pattern)
        return Follower(beat, self.sweep, window, per_cycle, pattern)

    def measure(self, stretch: Stretch, ramps: Ramps, pattern: EchoPattern | None) -> tuple["Lock", Block]:
        """The lock as it is after these periods, which may run backwards."""
        estimator, is_matched = (
            stretch.settings.estimator or "matched",
            pattern is not None and bool(pattern.timeline),
        )
        if not self.echoes[0].lines[0].is_steady or not (is_matched or estimator == "normalize"):
            estimator = "raw"
        follower = self.follower(stretch, ramps, pattern)
        fits = follower.follow(ramps, self.lines, len(self.echoes), self.time_s, estimator)
        tracks, echoes = [], []
        for column, echo in enumerate(self.echoes):
            # Without its envelope, a line shows only the carrier: h_s E[√x].
            carrier = 1.0 if is_matched and echo.lines[0].is_steady else stretch.carrier_share
            tracks.append(self._track(stretch, ramps, fits, column, self.noise * carrier))
            echoes.append(self._moved(stretch, ramps, echo, [fit.lines[column] for fit in fits]))
        interferers = [fit.lines[len(echoes) :] for fit in fits]
        after = replace(self, echoes=echoes, interferers=interferers, time_s=float(ramps.times_s[-1]))
        return after, Block(tracks, fits, estimator, follower.beat)

    def measure_outwards(
        self, stretch: Stretch, ramps: Ramps, place: int, pattern: EchoPattern | None
    ) -> tuple["Lock", Block]:
        """From the period in which the echoes were found: back to the first, and on to the last."""
        after, block = self.measure(stretch, ramps[place:], pattern)
        if not place:
            return after, block
        early = self.measure(stretch, ramps[place - 1 :: -1], pattern)[1].tracks
        return after, replace(
            block,
            tracks=[
                PhasedTrack.joined([one[::-1], other]) for one, other in zip(early, block.tracks, strict=True)
            ],
        )

    def _track(
        self, stretch: Stretch, ramps: Ramps, fits: list[Fit], column: int, noise: float
    ) -> PhasedTrack:
        settings, seen = stretch.settings, fits[0].locked[:, column] & fits[-1].locked[:, column]
        frequencies = [np.where(seen, fit.frequencies[:, column], np.nan) for fit in fits]
        cycles, doppler = self.sweep.read(frequencies, list(ramps.durations.T))
        per_doppler = (
            settings.mps_per_doppler / settings.doppler_scale(self.sweep.is_up_first)
            if len(fits) == 2
            else np.nan
        )
        powers = (power_of(fits[0].amplitudes[:, column]) + power_of(fits[-1].amplitudes[:, column])) / (
            2 * noise
        )
        snr_db = 10 * np.log10(np.where(seen, powers, np.nan))
        phases = np.zeros(len(ramps)) if fits[0].lines[column].is_steady else np.full(len(ramps), np.nan)
        for fit, frequency, turns, usable in zip(fits, frequencies, ramps.turns.T, ramps.usable, strict=True):
            to_the_middle = turns - fit.starts + (usable - fit.length + 1) / 2
            phases += np.angle(fit.amplitudes[:, column]) / (2 * np.pi) + frequency * to_the_middle
        range_m, velocity_mps = cycles * settings.metres_per_cycle, doppler * per_doppler
        return PhasedTrack(ramps.times_s, range_m, velocity_mps, snr_db, cycles=self.sweep.sign * phases)

    def _moved(self, stretch: Stretch, ramps: Ramps, echo: Echo, lines: list[Line]) -> Echo:
        """The Doppler shift says how the beat will drift, also across a scope's dead time."""
        settings, durations = stretch.settings, ramps.durations[-1].tolist()
        cycles, doppler = self.sweep.read([line.frequency for line in lines], durations)
        rate = doppler * settings.mps_per_doppler / settings.metres_per_cycle * self.sweep.knows_direction
        later = (cycles - echo.cycles) * settings.delay_per_cycle
        moves = zip(
            lines, self.sweep.beats(cycles, durations), self.sweep.beats(rate, durations), strict=True
        )
        return Echo(
            tuple(
                line._replace(beat=beat, drift=drift, delay=line.delay + later) for line, beat, drift in moves
            ),
            cycles,
            echo.id,
        )

    def expecting_motion(self, stretch: Stretch, ramps: Ramps) -> "Lock":
        return replace(
            self, echoes=[self._moved(stretch, ramps, echo, list(echo.lines)) for echo in self.echoes]
        )

    def in_step(self, stretch: Stretch, ramps: Ramps, block: Block) -> "Lock":
        """With the sweep moved to where the turns were at the end of a block."""
        line = self.echoes[0].lines[0]
        count = min(probe_periods(self.echoes[0].lines, block.fits[0].length) * line.dwell, _LONGEST_PROBE)
        if line.coherent > 1 or (turns := self._turns(stretch, ramps, block, slice(-count, None))) is None:
            return self
        lateness = sum(turns.lateness) / len(turns.lateness)
        if abs(lateness) > 3 * math.hypot(self.sweep.doubt(turns.number), turns.error):
            # A surprise is believed only if the periods before it show some of it too.
            before = self._turns(
                stretch,
                ramps,
                block,
                slice(-2 * count, -count) if len(ramps) >= 2 * count else slice(len(ramps) // 2),
            )
            if before is None or abs(sum(before.lateness) / len(before.lateness) / lateness - 0.9) > 0.6:
                return self
        return replace(self, sweep=with_turns(self.sweep, [turns], False))

    def _turns(self, stretch: Stretch, ramps: Ramps, block: Block, part: slice) -> Turns | None:
        if np.isnan(block.tracks[0].range_m[part]).all():
            return None
        delay, sweep = self.echoes[0].cycles * stretch.settings.delay_per_cycle, self.sweep
        middles, fits = (
            replace(ramps[part], turns=ramps.turns[part] + delay / 2),
            [fit.part(part) for fit in block.fits],
        )
        others, scan = [line for own in self.lines for line in own], 16 + 12 * sweep.doubt(ramps.numbers[-1])
        turns = probe_turns(block.beat, middles, sweep.period, fits, others, delay, scan)
        if turns and self.conditioning.maskers:
            # What is left of a masker is strongest at the turns, and blurs them.
            turns = replace(turns, error=max(turns.error, 0.004 * sweep.period))
        return turns if turns and turns.error < 0.05 * fits[0].length else None

    def find_pattern(self, stretch: Stretch, ramps: Ramps, pattern: EchoPattern) -> None:
        """Keep the pattern's timeline true over these periods, from the strongest line that carries it."""
        maskers = [sorted(own, key=lambda line: math.isnan(line.delay)) for own in self.conditioning.maskers]
        is_masked = bool(maskers) and all(own and math.isfinite(own[0].delay) for own in maskers)
        lines = maskers if is_masked else self.lines
        if not lines[0][0].is_steady:
            return
        count = min(math.ceil(pattern.samples_needed(lines[0][0].snr) / sum(ramps.usable)), _LONGEST_PROBE)
        if not pattern.timeline:
            self._probe_pattern(stretch, ramps[:count], lines, pattern, None)
        if pattern.timeline and (doubt := pattern.timeline.doubt(ramps.end)) > 0.7:
            self._probe_pattern(stretch, ramps[-count:], lines, pattern, doubt)

    def _probe_pattern(
        self,
        stretch: Stretch,
        ramps: Ramps,
        lines: list[list[Line]],
        pattern: EchoPattern,
        doubt: float | None,
    ) -> None:
        """Look near where the pattern should be, and everywhere if it is not there or there is no guess."""
        follower = self.follower(stretch, ramps, None, is_raw=bool(self.conditioning.maskers))
        first, (ripple,) = follower.ripples(ramps, lines, [0], self.time_s)
        delay, match = lines[0][0].delay, None
        if doubt is not None:
            match = pattern.near(ripple, first + pattern.timeline.at(float(first)) - delay, 2 + 1.5 * doubt)
        if match is None and (match := pattern.after_trigger(ripple, self.sweep.period)):
            pattern.timeline.restart()
        if match and match.correlation > 0:
            middle = len(ripple) / 2
            drifted = pattern.timeline.slope * middle if pattern.timeline else 0.0
            pattern.timeline.add(first + middle, match.position + delay - first + drifted)

    def residuals(self, stretch: Stretch, ramps: Ramps, pattern: EchoPattern | None) -> Residuals:
        """Of the first few of these periods."""
        main, ramps = self.echoes[0], ramps[: math.ceil(_NOISE_SAMPLES / sum(ramps.usable))]
        floor = min(line.noise for line in main.lines)
        if not main.lines[0].is_steady:
            return Residuals(floor)
        follower, parts, errors, envelope = self.follower(stretch, ramps, pattern), [], [], None
        for fit in follower.follow(ramps, self.lines, len(self.echoes), self.time_s):
            tones = fit.tones(0, fit.length)
            units, modelled = tones / np.maximum(np.abs(tones), 1e-30), tones
            if pattern is not None and pattern.timeline:
                table, places = pattern.envelope(
                    fit.starts, fit.length, np.array([line.delay for line in fit.lines])
                )
                modelled = tones * np.lib.stride_tricks.sliding_window_view(table, fit.length)[places]
            rest = fit.rest(follower.beat, modelled)[:, None] * units.conj()
            samples = fit.starts[:, None, None] + np.arange(fit.length)
            is_fitted = fit.locked & [line.is_steady for line in fit.lines]
            inside = is_fitted[..., None] & (samples >= follower.beat.first) & (samples < follower.beat.end)
            if not inside[:, 0].any():
                return Residuals(floor)
            # An envelope's error lies along its tone and phase noise across it, so the least of them is noise.
            counts = inside.sum(axis=(0, 2))
            parts.append(
                min(
                    float(((part**2 * inside).sum(axis=(0, 2))[counts > 0] / counts[counts > 0]).min())
                    for part in (rest.real, rest.imag)
                )
            )
            alone = (rest[:, 0] + np.abs(modelled[:, 0]))[inside[:, 0]]
            errors.append(float(np.mean(power_of(alone / np.maximum(np.abs(alone), 1e-30) - 1))))
            rows = np.flatnonzero(inside[:, 0].all(axis=1))[:_ENVELOPE_RAMPS]
            if pattern and pattern.timeline and not envelope and len(rows):
                envelope = functools.partial(
                    echo_envelope,
                    rest[rows, 0] * units[rows, 0],
                    modelled[rows],
                    tones[rows, 0],
                    places[rows, :1] - pattern.table_start + np.arange(fit.length) + 0.5,
                    pattern.finder.samples_per_symbol,
                    1 / stretch.settings.sample_rate_hz,
                )
        return Residuals(
            max(2 * sum(parts) / len(parts), 1e-14 * main.power), sum(errors) / len(errors), envelope
        )
