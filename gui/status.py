"""Where the data comes from, and whether it is still new. Every part of the window asks here."""

from dataclasses import dataclass

from gui.desk import Desk
from gui.live.player import Player
from gui.live.run import LiveRun


@dataclass(frozen=True)
class Status:
    """`source` is simulated, live or replay. `has_frames` and `has_reading` are about the present."""

    source: str
    doing: str
    has_frames: bool = False
    has_reading: bool = False
    lost_trigger: str | None = None
    is_held: bool = False


def status_of(desk: Desk) -> Status:
    if desk.player:
        return _of_replay(desk, desk.player)
    source = "simulated" if desk.is_simulated else "live"
    if desk.run and desk.is_running:
        return _of_run(desk, desk.run, source)
    if desk.job:
        return Status(source, "Stopping" if desk.job.cancelled.is_set() else desk.job_name)
    return Status(source, "Stopped" if desk.run else "Ready")


def _of_run(desk: Desk, run: LiveRun, source: str) -> Status:
    monitor, reading = desk.monitor, desk.monitor.reading
    silence_s, activity = monitor.silence_s(), run.activity
    if run.is_paused and not run.trigger_problem and monitor.shot:
        has_reading = reading is not None and reading.shot is monitor.shot
        return Status(source, "Paused, outputs on", True, has_reading, is_held=True)
    if run.trigger_problem or (silence_s and not activity):
        cause = run.trigger_problem or "No frame comes from the scope; check its trigger and its connection."
        return Status(
            source, f"No frame for {silence_s:.0f} s" if silence_s else "No frame", lost_trigger=cause
        )
    if silence_s or monitor.shot is None:
        return Status(source, activity or "Waiting for the first trigger")
    return Status(source, "Running", True, reading is not None and monitor.is_current(reading))


def _of_replay(desk: Desk, player: Player) -> Status:
    monitor, reading = desk.monitor, desk.monitor.reading
    if player.header is None:
        return Status("replay", "Opening")
    is_moving = player.is_playing or player.is_following
    # At rest, only the reading of that very position will do.
    is_current = reading is not None and (
        monitor.is_current(reading) if is_moving else reading.shot is monitor.shot
    )
    doing = "Following" if player.is_following else "Playing" if player.is_playing else "Paused"
    return Status("replay", doing, True, is_current)
