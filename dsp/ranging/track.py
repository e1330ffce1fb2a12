"""Track: follow each target under an id of its own, and watch for others."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsp.base import Array
from dsp.ranging.acquire import Acquisition, associate
from dsp.ranging.beat import Ramps, apart
from dsp.ranging.echo import EchoPattern
from dsp.ranging.integrate import Dwell
from dsp.ranging.kernels import WATCH_RAMPS
from dsp.ranging.line import Echo
from dsp.ranging.lock import Block, Lock, is_lost
from dsp.ranging.log import RangingLog
from dsp.ranging.series import Track
from dsp.ranging.sighting import sight
from dsp.ranging.stretch import Stretch
from dsp.ranging.verify import Verdict

MOST_TARGETS = 12
_BLOCK_SAMPLES = 1 << 22
_CONDITIONED_BLOCK_SAMPLES = 1 << 20
_LOST_PERIODS = 16
_DRIFT_DOUBT = 1.5  # samples: the turns are measured again once they may be this far off
_NEW_POWER = 1.25  # a rise in the unexplained power by this factor calls for a survey
_GATE_BINS = 3.0
_JUDGED_PERIODS = 64
_BRISK_MPS2 = 5.0  # the acceleration that a target is allowed while it is not seen


class Tracker:
    """It is given each acquisition that a search makes, and then the periods that follow."""

    def __init__(self, log: RangingLog) -> None:
        self.lock: Lock | None = None
        self._log, self._ids = log, 0
        self._held = self._next_survey = self._block_periods = 0
        self._unexplained = math.inf
        self._agreement = (
            0.0,
            0.0,
        )  # sums of drift times Doppler travel, and of that travel squared, in bins

    @property
    def periods_wanted(self) -> int:
        """The fewest that one measurement of the strongest target takes."""
        return self.lock.echoes[0].lines[0].dwell if self.lock else 1

    def start(self, found: Acquisition, stretch: Stretch, first: float, pattern: EchoPattern | None) -> Ramps:
        """Range from sample `first` to the end of the acquisition's dwell."""
        sweep, dwell = found.sweep, found.sighting.dwell
        end = (
            dwell.ramps.turns[0, 0]
            + (max(len(dwell.ramps), found.echoes[0].lines[0].dwell) - 0.5) * sweep.period
        )
        ramps = stretch.take(sweep, first, math.ceil((end - first) / sweep.period) + 1)
        self.lock, self._unexplained = None, math.inf
        self._log.add_periods(ramps.times_s)
        if len(ramps):
            self._adopt(found, stretch, ramps, pattern)
        self._held = self._block_periods = len(dwell.ramps)
        self._next_survey = 2 * self._held
        return ramps

    def follow(self, stretch: Stretch, first: float, pattern: EchoPattern | None) -> Ramps:
        """Range one block from sample `first`."""
        lock = self.lock
        assert lock is not None
        ramps = self._next_block(lock, stretch, first)
        if pattern is not None:
            lock.find_pattern(stretch, ramps, pattern)
        lock, block = lock.measure(stretch, ramps, pattern)
        self._void_strays(stretch, lock, block)
        self._log.add_periods(ramps.times_s)
        self._log.add(lock, block, len(ramps))
        lock = self._directed(lock)
        self._held, self._block_periods = self._held + len(ramps), max(2 * len(ramps), self._block_periods)
        kept = [
            echo
            for echo, track in zip(lock.echoes, block.tracks, strict=True)
            if not is_lost(track, echo.lines[0].dwell)
        ]
        is_due = self._held >= self._next_survey or len(kept) < len(lock.echoes)
        drifts = stretch.marks is None and (
            is_due
            or lock.sweep.doubt(ramps.numbers[-1] + len(ramps) * stretch.is_free_running) > _DRIFT_DOUBT
        )
        self.lock = replace(lock, echoes=kept) if kept else None
        if (
            self.lock
            and drifts
            and (stretch.is_free_running or lock.sweep.doubt(ramps.numbers[-1]) > _DRIFT_DOUBT)
        ):
            self.lock = self.lock.in_step(stretch, ramps, pattern)
            self._log.sweep = self.lock.sweep
        for place, periods in self._places_to_survey(stretch, ramps, block, is_due):
            self._survey(lock, block, stretch, ramps, slice(place, place + periods), pattern)
        return ramps

    @property
    def _way(self) -> int:
        """1 once the drift has borne the Doppler shift out, −1 if it has run against it, and else 0."""
        products, squares = self._agreement
        return int(math.copysign(1, products)) if squares > 2 and 0.4 < abs(products / squares) < 2.5 else 0

    def _directed(self, lock: Lock) -> Lock:
        """A target that was still when it was found could not show which ramp is up. Once it moves, it does."""
        if not self._way or lock.sweep.knows_direction:
            return lock
        if self._way < 0:
            self._log.reverse()
            lock, self._agreement = (
                replace(lock, sweep=lock.sweep.reversed()),
                (-self._agreement[0], self._agreement[1]),
            )
        self._log.sweep = replace(lock.sweep, knows_direction=True)
        return replace(lock, sweep=self._log.sweep)

    def _void_strays(self, stretch: Stretch, lock: Lock, block: Block) -> None:
        """Blank a track that has fallen onto a stronger one, or whose Doppler shift has parted from its drift.

        The second is one line straying from its partner. It is judged only once the two have been seen to agree.
        """
        bin_m = stretch.settings.metres_per_cycle
        for number, track in enumerate(block.tracks):
            is_stray = any(
                _is_one_target(track, other, lock.echoes[number], stretch) for other in block.tracks[:number]
            )
            seen = np.flatnonzero(np.isfinite(track.velocity_mps[:_JUDGED_PERIODS]))
            if len(seen) >= 4 and stretch.is_gapless:
                early, late = seen[: len(seen) // 2], seen[len(seen) // 2 :]
                moved = float(track.range_m[late].mean() - track.range_m[early].mean()) / bin_m
                due = (
                    float(
                        track.velocity_mps[seen].mean()
                        * (track.time_s[late].mean() - track.time_s[early].mean())
                    )
                    / bin_m
                )
                products, squares = self._agreement
                is_stray |= self._way > 0 and abs(moved - due) > _GATE_BINS + abs(moved) / 2
                self._agreement = (
                    (products, squares) if is_stray else (products + moved * due, squares + due**2)
                )
            if is_stray:
                _blank(block, number)

    def _next_block(self, lock: Lock, stretch: Stretch, first: float) -> Ramps:
        """Blocks grow while all is well. One that would leave a few periods over takes them too."""
        samples = _CONDITIONED_BLOCK_SAMPLES if lock.conditioning.fits_each_ramp else _BLOCK_SAMPLES
        wanted = min(self._block_periods, max(int(samples / lock.sweep.period), 1))
        if stretch.settings.cancels_clutter:
            wanted = stretch.dwell_periods // 2  # what moves among clutter changes as it goes
        wanted = max(wanted, *(echo.lines[0].dwell for echo in lock.echoes))
        ramps = stretch.take(lock.sweep, first, wanted + wanted // 2)
        return ramps if len(ramps) < wanted + wanted // 2 else ramps[:wanted]

    def _places_to_survey(
        self, stretch: Stretch, ramps: Ramps, block: Block, is_due: bool
    ) -> list[tuple[int, int]]:
        """Where a target was lost or power appeared; and the end of the block, each time the run has doubled."""
        dwell, count, places = stretch.dwell_periods, len(ramps), []
        watched = sum(fit.unexplained for fit in block.fits) + np.zeros(1)
        runs = watched[: len(watched) // 2 * 2].reshape(-1, 2).min(axis=1)
        usual = min(self._unexplained, float(watched[:4].mean()))
        if (risen := np.flatnonzero(runs > _NEW_POWER * usual)).size:
            places.append(int(risen[0]) * 2 * WATCH_RAMPS)
        self._unexplained = float(watched[-4:].mean())
        missed = np.isnan(block.tracks[0].range_m)
        if missed.sum() >= _LOST_PERIODS and block.fits[0].lines[0].dwell == 1:
            lost = np.flatnonzero(np.convolve(missed, np.ones(_LOST_PERIODS), "valid") == _LOST_PERIODS)
            places += lost[:1].tolist()
        found = [(max(min(place, count - dwell // 2), 0), dwell) for place in sorted(places)[:1]]
        is_young = self._held < 16 * dwell
        is_last = (
            is_young
            and stretch.beat.end - ramps.end < 2 * ramps.usable[0] * len(ramps.usable)
            and count >= dwell
        )
        if is_due or is_last or stretch.settings.cancels_clutter:
            self._next_survey = 2 * self._held
            # Early on, a longer dwell finds the weak neighbours of the first target.
            periods = min(count, 4 * dwell if is_last else dwell)
            found.append((count - periods, periods))
        return found

    def _survey(
        self,
        lock: Lock,
        block: Block,
        stretch: Stretch,
        ramps: Ramps,
        part: slice,
        pattern: EchoPattern | None,
    ) -> None:
        """Acquire whatever lines in a part of the block belong to no target yet."""
        first, periods = float(ramps.turns[part.start, 0]) - lock.sweep.period / 4, len(ramps[part])
        sighting = sight(
            stretch, lock.sweep, first, periods, lock.conditioning, pattern, lock.echoes[0].lines
        )
        if sighting is None:
            return
        fresh, known = [], []
        for direction, lines in enumerate(sighting.verdict.echoes):
            paths = self._paths(block, part, direction, stretch.beat.is_real)
            slack = 1.5 / sighting.dwell.window.lengths[direction]
            fresh.append(
                [
                    line
                    for line in lines
                    if all(
                        apart(line.frequency, middle) > half + line.spread + slack for middle, half in paths
                    )
                ]
            )
            known.append([line for line in lines if line not in fresh[-1]])
        self._drop_unseen(sighting.dwell, lock, block, part)
        if self.lock:
            self.lock = replace(
                self.lock, echoes=[_in_present_noise(echo, sighting.dwell) for echo in self.lock.echoes]
            )
        self._log.reject(sighting.verdict.rejections(sighting.dwell))
        if all(fresh) and len(self.lock.echoes if self.lock else []) < MOST_TARGETS:
            found = associate(
                replace(sighting, verdict=Verdict(fresh, sighting.verdict.others, known)), pattern
            )
            if found.echoes:
                self._adopt(found, stretch, ramps, pattern, block.tracks)

    def _drop_unseen(self, dwell: Dwell, lock: Lock, block: Block, part: slice) -> None:
        """The fast loop has no window, and may hold a weak target on a neighbour's sidelobe. The spectrum shows that."""
        for column, echo in enumerate(lock.echoes):
            for fit, spectrum in (
                zip(block.fits, dwell.spectra, strict=True) if column and echo.lines[0].is_steady else ()
            ):
                seen = fit.locked[part, column]
                places, powers = (
                    fit.frequencies[part, column][seen],
                    np.abs(fit.amplitudes[part, column][seen]) ** 2,
                )
                half = float(np.ptp(places)) / 2 + 1 / fit.length if seen.any() else 0.0
                is_unseen = seen.any() and spectrum.level(
                    places.min() + half - 1 / fit.length, half
                ) * 2 * half < 0.05 * powers.sum() / len(seen)
                if is_unseen and self.lock and len(self.lock.echoes) > 1:
                    _blank(block, column)
                    self.lock = replace(
                        self.lock, echoes=[each for each in self.lock.echoes if each.id != echo.id]
                    )

    def _paths(self, block: Block, part: slice, direction: int, is_real: bool) -> list[tuple[float, float]]:
        """The middle and the half-width of what each target's line covered in a part of the block."""
        fit, paths = block.fits[direction], []
        for column in range(len(block.tracks)):
            line, seen = fit.lines[column], fit.locked[:, column]
            seen = seen[part] if line.dwell == 1 else seen
            if seen.sum() > (len(seen) / 3 if line.dwell == 1 else 0):
                places = (fit.frequencies[part, column] if line.dwell == 1 else fit.frequencies[:, column])[
                    seen
                ]
                paths.append(((places.min() + places.max()) / 2, float(np.ptp(places)) / 2 + line.spread))
        for echo in self.lock.echoes if self.lock else []:
            if echo.id not in self._log.block_ids:
                paths.append((echo.lines[direction].frequency, echo.lines[direction].spread))
        return paths + [(-middle, half) for middle, half in paths if is_real]

    def _adopt(
        self,
        found: Acquisition,
        stretch: Stretch,
        ramps: Ramps,
        pattern: EchoPattern | None,
        beside: Sequence[Track] = (),
    ) -> None:
        """Follow new echoes from where they were found, back to the start of the block and on to its end.

        `beside` are the tracks of the targets that are already held.
        """
        sighting, held = found.sighting, self.lock
        place = min(
            int(ramps.turns[:, 0].searchsorted(sighting.dwell.ramps.turns[0, 0] - found.sweep.period / 2)),
            len(ramps) - 1,
        )
        room = MOST_TARGETS - len(held.echoes if held else [])
        lock = Lock(
            found.sweep,
            sighting.conditioning,
            found.echoes[:room],
            found.interferers,
            float(ramps.times_s[place]),
        )
        lock = lock.expecting_motion(stretch, ramps)
        noise, recovery_mse = (
            (self._log.noise, None) if sighting.is_survey else lock.residuals(stretch, ramps[place:], pattern)
        )
        lock = replace(lock, noise=noise)
        after, block = lock.measure(stretch, ramps[place:], pattern)
        if place:
            _, before = lock.measure(stretch, ramps[place - 1 :: -1], pattern)
            tracks = [
                Track.joined([early[::-1], late])
                for early, late in zip(before.tracks, block.tracks, strict=True)
            ]
            block = replace(block, tracks=tracks)
        taken = {echo.id for echo in held.echoes} if held else set()
        echoes, tracks = [], []
        for echo, track in zip(after.echoes, block.tracks, strict=True):
            is_twin = any(_is_one_target(track, other, echo, stretch) for other in (*tracks, *beside))
            if not is_twin and _is_confirmed(
                track.range_m[place : place + len(sighting.dwell.ramps)]
                if echo.lines[0].dwell == 1
                else track.range_m,
                echo,
            ):
                echoes.append(replace(echo, id=self._id_of(echo, track, stretch, taken)))
                tracks.append(track)
                taken.add(echoes[-1].id)
        if not echoes:
            return
        self._log.acquired(found, noise, recovery_mse)
        self._log.add(replace(after, echoes=echoes), replace(block, tracks=tracks), len(ramps), is_new=True)
        echoes = [
            echo
            for echo, track in zip(echoes, tracks, strict=True)
            if not is_lost(track, echo.lines[0].dwell)
        ]
        if held:
            self.lock = replace(held, echoes=[*held.echoes, *echoes])
        elif echoes:
            self.lock = replace(after, echoes=echoes)

    def _id_of(self, echo: Echo, track: Track, stretch: Stretch, taken: set[int]) -> int:
        """That of a lost target which could have got here, or a new one."""
        seen = int(np.isfinite(track.range_m).argmax())
        time_s, range_m, velocity_mps = (
            float(each[seen]) for each in (track.time_s, track.range_m, track.velocity_mps)
        )
        bin_m, best = stretch.resolution_m, (1.0, 0)
        width_m, bin_mps = (
            echo.lines[0].spread * stretch.bins * bin_m,
            stretch.settings.mps_per_doppler / stretch.bins,
        )
        for number, (then_s, then_m, then_mps) in self._log.last_seen.items():
            away_s, speed_mps = time_s - then_s, abs(then_mps) if math.isfinite(then_mps) else 0.0
            expected_m = then_m + (
                then_mps * away_s if speed_mps and self._log.sweep.knows_direction else 0.0
            )
            gate_m = (
                _GATE_BINS * bin_m
                + width_m
                + speed_mps * abs(away_s)
                + _BRISK_MPS2 * min(abs(away_s), 1) ** 2 / 2
            )
            gate_mps = _GATE_BINS * bin_mps * (1 + width_m / bin_m) + _BRISK_MPS2 * abs(away_s)
            miss = max(
                abs(range_m - expected_m) / gate_m, np.nan_to_num(abs(velocity_mps - then_mps) / gate_mps)
            )
            best = best if number in taken else min(best, (miss, number))
        if not best[1]:
            self._ids += 1
        return best[1] or self._ids


def _in_present_noise(echo: Echo, dwell: Dwell) -> Echo:
    """A target that moves takes its lines to where the floor is another."""
    lines = [
        replace(line, noise=float(spectrum.floor[spectrum.cells(line.frequency)[0]]))
        if line.is_steady
        else line
        for line, spectrum in zip(echo.lines, dwell.spectra, strict=True)
    ]
    return replace(echo, lines=tuple(lines))


def _blank(block: Block, column: int) -> None:
    track = block.tracks[column]
    track.range_m[:] = track.velocity_mps[:] = track.snr_db[:] = np.nan
    for fit in block.fits:
        fit.locked[:, column] = False


def _is_one_target(track: Track, other: Track, echo: Echo, stretch: Stretch) -> bool:
    """Whether two tracks are mostly closer than the ramps resolve, in range and in velocity."""
    settings, every = stretch.settings, 1 + len(track.time_s) // _JUDGED_PERIODS * (echo.lines[0].dwell == 1)
    misses_m = np.abs(track.range_m[::every] - other.range_m[::every])
    shifts = (
        np.nan_to_num(np.abs(track.velocity_mps[::every] - other.velocity_mps[::every]))
        / settings.mps_per_doppler
    )
    bins, resolved = (
        misses_m / stretch.resolution_m + shifts * stretch.bins,
        1 + echo.lines[0].spread * stretch.bins / 2,
    )
    return bool(np.sum(bins < resolved) > np.isfinite(track.range_m[::every]).sum() / 2)


def _is_confirmed(ranges_m: Array, echo: Echo) -> bool:
    """A line of the mean spectrum is a target once the track finds it in the periods themselves."""
    return int(np.isfinite(ranges_m).sum()) >= (
        min(max(len(ranges_m) / 6, 3), len(ranges_m)) if echo.lines[0].dwell == 1 else 1
    )
