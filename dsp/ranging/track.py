"""Track: follow each target under an id of its own, block by block."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsp.ranging.associate import CROWDED, Acquisition
from dsp.ranging.beat import Ramps
from dsp.ranging.checks import UNCONFIRMED, Agreement, is_confirmed, is_lost, is_one_target, lost_target_near
from dsp.ranging.echo import EchoPattern
from dsp.ranging.followed import MOST_ECHOES
from dsp.ranging.lock import Block, Lock, Residuals
from dsp.ranging.log import RangingLog
from dsp.ranging.series import PhasedTrack, Track
from dsp.ranging.slips import slip_samples
from dsp.ranging.stretch import Stretch
from dsp.ranging.survey import LOST_PERIODS, Watch, survey
from dsp.ranging.verify import rejection

_BLOCK_SAMPLES = 1 << 22
_CONDITIONED_BLOCK_SAMPLES = 1 << 20
_DRIFT_DOUBT = 1.5  # samples: the turns are measured again once they may be this far off


class Tracker:
    """It is given each acquisition that a search makes, and then the periods that follow."""

    def __init__(self, log: RangingLog) -> None:
        self.lock: Lock | None = None
        self.has_slipped = False  # for the ranger to see, and to clear
        self._log, self._ids, self._block_periods = log, 0, 0
        self._watch, self._agreement = Watch(0), Agreement()
        self._unseen: Counter[int] = Counter()

    @property
    def periods_wanted(self) -> int:
        """The fewest that one measurement of the strongest target takes."""
        return self.lock.echoes[0].lines[0].dwell if self.lock else 1

    def start(self, found: Acquisition, stretch: Stretch, first: float, pattern: EchoPattern | None) -> Ramps:
        """Range from sample `first` to the end of the acquisition's dwell."""
        sweep, dwell = found.sweep, found.sighting.dwell
        periods = max(len(dwell.ramps), found.echoes[0].lines[0].dwell)
        before = max(math.ceil((dwell.ramps.turns[0, 0] - first) / sweep.period - 0.25), 0)
        ramps = stretch.take(sweep, first, before + periods)
        self.lock, self._watch, self._block_periods = None, Watch(len(dwell.ramps)), len(dwell.ramps)
        self._log.add_periods(ramps.times_s)
        if len(ramps):
            self._adopt(found, stretch, ramps, pattern)
        return ramps

    def follow(self, stretch: Stretch, first: float, pattern: EchoPattern | None) -> Ramps:
        """Range one block from sample `first`."""
        assert self.lock is not None
        ramps = self._next_block(self.lock, stretch, first)
        if pattern is not None:
            self.lock.find_pattern(stretch, ramps, pattern)
        lock, block = self.lock.measure(stretch, ramps, pattern)
        self._blank_strays(stretch, lock, block)
        # Periods just after a loss wait for the next block, so that whatever is found there can claim them.
        if (
            0 < (missed := int(np.isfinite(block.tracks[0].range_m[::-1]).argmax())) < LOST_PERIODS
            and block.is_steady
        ):
            ramps, block = ramps[:-missed], block.head(len(ramps) - missed)
        events = self._watch.events(block)
        if events and (slip := slip_samples(lock, stretch, ramps[events[0] : events[0] + 1])):
            return self._give_up_the_sweep(lock, ramps[: events[0] + 1], block, slip)
        self._log.add_periods(ramps.times_s)
        self._log.add(lock, block, len(ramps))
        self._block_periods = max(2 * len(ramps), self._block_periods)
        lock = self._directed(lock)
        self.lock = self._without_the_lost(lock, block)
        parts = self._watch.parts_to_survey(
            stretch, ramps, events, self.lock is None or self.lock.echoes != lock.echoes
        )
        if self.lock and self.lock.echoes[0] is lock.echoes[0] and stretch.marks is None:
            # A trigger sets the sweep anew in each frame, and a free run goes on into the next block.
            ahead = len(ramps) * stretch.is_free_running
            if lock.sweep.doubt(ramps.numbers[-1] + ahead) > _DRIFT_DOUBT or (parts and ahead):
                self.lock = self.lock.in_step(stretch, ramps, block)
                self._log.sweep = self.lock.sweep
        for part in parts:
            self._survey(lock, block, stretch, ramps, part, pattern)
        return ramps

    def _give_up_the_sweep(self, lock: Lock, ramps: Ramps, block: Block, slip: float) -> Ramps:
        self._log.add_periods(ramps.times_s)
        self._log.add(lock, block.head(len(ramps)), len(ramps))
        self._log.warn(
            f"The sweep jumps by {abs(slip):.0f} samples at {ramps.times_s[-1]:.4g} s, and was acquired again."
            " Samples seem to be missing there, so the times after it are too early. Check the source of the"
            " samples for overruns."
        )
        self._log.run_starts_s.append(float(ramps.times_s[-1]))
        self.lock, self.has_slipped = None, True
        return ramps

    def _next_block(self, lock: Lock, stretch: Stretch, first: float) -> Ramps:
        """Blocks grow while all is well. One that would leave a few periods over takes them too."""
        samples = _CONDITIONED_BLOCK_SAMPLES if lock.conditioning.fits_each_ramp else _BLOCK_SAMPLES
        wanted = min(self._block_periods, max(int(samples / lock.sweep.period), 1))
        if stretch.settings.cancels_clutter:
            wanted = stretch.dwell_periods // 2  # what moves among clutter changes as it goes
        wanted = max(wanted, *(echo.lines[0].dwell for echo in lock.echoes))
        ramps = stretch.take(lock.sweep, first, wanted + wanted // 2)
        return ramps if len(ramps) < wanted + wanted // 2 else ramps[:wanted]

    def _blank_strays(self, stretch: Stretch, lock: Lock, block: Block) -> None:
        """Tracks that have fallen onto a stronger one, or in which one line has strayed from its partner."""
        for column, (echo, track) in enumerate(zip(lock.echoes, block.tracks, strict=True)):
            is_twin = any(is_one_target(track, other, echo, stretch) for other in block.tracks[:column])
            # A target that takes many blocks to cross a bin cannot show in one whether it drifts as it should.
            bins = abs(echo.lines[0].drift * (track.time_s[-1] - track.time_s[0])) * stretch.bins
            is_judged = stretch.is_gapless and (bins > 0.5 or not lock.sweep.knows_direction)
            if is_twin or (is_judged and self._agreement.is_broken(track, stretch.resolution_m)):
                block.blank(column)

    def _directed(self, lock: Lock) -> Lock:
        """A target that was still when it was found could not show which ramp is up. Once it moves, it does."""
        if lock.sweep.knows_direction or not self._agreement.way:
            return lock
        if self._agreement.way < 0:
            self._log.reverse()
            self._agreement.reverse()
            lock = replace(lock, sweep=lock.sweep.reversed())
        self._log.sweep = replace(lock.sweep, knows_direction=True)
        return replace(lock, sweep=self._log.sweep)

    def _without_the_lost(self, lock: Lock, block: Block) -> Lock | None:
        for echo, track in zip(lock.echoes, block.tracks, strict=True):
            self._unseen[echo.id] = (self._unseen[echo.id] + len(track.time_s)) * (
                is_lost(track, echo) and not lock.is_crowded(echo, block.fits[0].length)
            )
        kept = [echo for echo in lock.echoes if self._unseen[echo.id] < LOST_PERIODS * 3 / 4]
        return replace(lock, echoes=kept) if kept else None

    def _survey(
        self,
        lock: Lock,
        block: Block,
        stretch: Stretch,
        ramps: Ramps,
        part: slice,
        pattern: EchoPattern | None,
    ) -> None:
        """`lock` gave the block. Since then, targets may have been given up or added."""
        held = self.lock.echoes if self.lock else []
        if (seen := survey(stretch, lock, block, ramps, part, held, pattern)) is None:
            return
        self._log.reject(seen.rejected)
        if self.lock and seen.held:
            self.lock = replace(self.lock, echoes=seen.held)
        if seen.found and len(held) + len(seen.found.echoes) > MOST_ECHOES:
            self._log.warn(CROWDED)
        if seen.found and seen.found.echoes and len(held) < MOST_ECHOES:
            self._adopt(seen.found, stretch, ramps, pattern, block.tracks)

    def _adopt(
        self,
        found: Acquisition,
        stretch: Stretch,
        ramps: Ramps,
        pattern: EchoPattern | None,
        beside: Sequence[Track] = (),
    ) -> None:
        """Take on new echoes over the last block. `beside` are the tracks of the targets that are already held."""
        sighting, held = found.sighting, self.lock.echoes if self.lock else []
        dwell = sighting.dwell.ramps
        place = min(
            int(ramps.turns[:, 0].searchsorted(dwell.turns[0, 0] - found.sweep.period / 2)), len(ramps) - 1
        )
        echoes, time_s = found.echoes[: MOST_ECHOES - len(held)], float(ramps.times_s[place])
        lock = Lock(found.sweep, sighting.conditioning, echoes, found.interferers, time_s).expecting_motion(
            stretch, ramps
        )
        residuals = (
            Residuals(self._log.noise)
            if sighting.is_survey
            else lock.residuals(stretch, ramps[place:], pattern)
        )
        lock, block = replace(lock, noise=residuals.noise).measure_outwards(stretch, ramps, place, pattern)
        echoes = []
        tracks: list[PhasedTrack] = []
        for echo, track in zip(lock.echoes, block.tracks, strict=True):
            is_twin = any(is_one_target(track, other, echo, stretch) for other in (*tracks, *beside))
            if not is_twin and is_confirmed(track, slice(place, place + len(dwell)), echo):
                taken = {each.id for each in (*held, *echoes)}
                lost = {number: last for number, last in self._log.last_seen.items() if number not in taken}
                number = lost_target_near(track, echo, stretch, lost, found.sweep.knows_direction)
                self._ids += number is None
                echoes.append(replace(echo, id=number or self._ids))
                tracks.append(track)
        if not echoes and not sighting.is_survey:
            unseen = [rejection(sighting.dwell, 0, echo.lines[0], UNCONFIRMED) for echo in found.echoes]
            self._log.missed(replace(found, echoes=[], rejected=unseen + found.rejected, warnings=[]))
        if echoes:
            self._log.acquired(found, residuals)
            self._log.add(replace(lock, echoes=echoes), replace(block, tracks=tracks), len(ramps))
            if echoes := [
                echo for echo, track in zip(echoes, tracks, strict=True) if not is_lost(track, echo)
            ]:
                self._unseen -= Counter({echo.id: self._unseen[echo.id] for echo in echoes})
                self.lock = replace(self.lock or lock, echoes=[*held, *echoes])
