"""Write a recording's samples, or a drive waveform, for other programs."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsp.base import Array
from labctl.bench.load import Overrides
from labctl.errors import InputError
from labctl.files.info import integrity_warnings, recording_info
from labctl.paths import claim, replacing
from labctl.progress import Progress
from labctl.result import Result
from recordings.description import texts_of
from recordings.exports import arrays, sigmf, tables
from recordings.exports.signals import Signals
from recordings.foreign.table.exported import settings_path, stored_settings
from recordings.reader import Recording

_WRITERS = {
    ".csv": tables.write_csv,
    ".mat": arrays.write_mat,
    ".npz": arrays.write_npz,
    ".txt": tables.write_txt,
}
_SIGMF_ENDINGS = (*sigmf.ENDINGS, ".sigmf")
ENDINGS = (*_WRITERS, *_SIGMF_ENDINGS)


@dataclass(frozen=True)
class Export(Result):
    """`samples` is for each channel, and `limits_v` has each one's least and greatest value.

    `settings_file` is the one beside a table, which holds what the table has no place for.
    """

    files: list[str]
    samples: int | None = None
    sample_rate_hz: float | None = None
    limits_v: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    settings_file: str | None = None


def export_drive(
    source: Path | None,
    out: Path,
    what: str,
    overrides: Overrides | None,
    sample_rate_hz: float | None,
    granularity: int,
    force: bool,
    progress: Progress,
) -> Export:
    from labctl.files.drive import drive_signals  # late, since it needs the theory

    signals, limits_v = drive_signals(source, what, overrides, sample_rate_hz, granularity)
    inputs = [source] if source else []
    outputs, beside = _claimed(out, signals.names, force, inputs), _claimed_beside(out, force, inputs)
    files = _write(signals, outputs, beside, progress)
    return Export(
        files, signals.samples, signals.sample_rate_hz, limits_v, [], str(beside) if beside else None
    )


def export_samples(source: Path, out: Path, force: bool, progress: Progress) -> Export:
    with Recording(source) as recording:
        outputs, beside = (
            _claimed(out, recording.roles, force, [source]),
            _claimed_beside(out, force, [source]),
        )
        if out.suffix.lower() == ".mat" and len(recording):
            # Refused before the long check of the frames, and so without trust in any one row.
            usual = np.median(recording.table["samples"])
            arrays.check_mat_size(int(np.clip(recording.table["samples"], 0, usual).sum()))
        recording.verify(progress)
        if len(recording) == len(recording.damaged):
            raise InputError(f"{source} holds no whole frame, so there is nothing to export")
        channels = recording_info(recording).channels
        signals = _signals_of(recording, channels[0].samples)
        limits_v = {each.name: (each.min_v or 0.0, each.max_v or 0.0) for each in channels}
        files = _write(signals, outputs, beside, progress)
        return Export(
            files,
            signals.samples,
            signals.sample_rate_hz,
            limits_v,
            integrity_warnings(recording),
            str(beside) if beside else None,
        )


def _signals_of(recording: Recording, samples: int) -> Signals:
    header, numbers = recording.header, np.delete(np.arange(len(recording)), recording.damaged).tolist()

    def pieces(names: Sequence[str]) -> Iterator[list[Array]]:
        for number in numbers:
            if (frame := recording.frame(number)) is None:
                raise InputError(f"{recording.path} changed while it was read; export it again")
            yield [frame.channels[name].volts() for name in names]

    texts = texts_of(header, recording.segment_starts())
    extras = {} if header.symbols is None else {"symbols": header.symbols}
    return Signals(
        recording.roles, samples, header.sample_rate_hz, pieces, *recording.segments(), texts, extras
    )


def _claimed(
    out: Path, names: list[str], force: bool, inputs: list[Path]
) -> dict[tuple[str, ...], list[Path]]:
    """The files for each group of channels."""
    outputs = sigmf.plan(out, names) if out.suffix.lower() in _SIGMF_ENDINGS else {tuple(names): [out]}
    return {group: [claim(path, force, inputs) for path in paths] for group, paths in outputs.items()}


def _claimed_beside(out: Path, force: bool, inputs: list[Path]) -> Path | None:
    """The settings of an earlier table of that name go with it."""
    if out.suffix.lower() not in (".csv", ".txt"):
        return None
    return claim(path := settings_path(out), force or stored_settings(path) is not None, inputs)


def _write(
    signals: Signals, outputs: dict[tuple[str, ...], list[Path]], beside: Path | None, progress: Progress
) -> list[str]:
    """No file gets its name until all are written."""
    done = 0

    def counted(names: Sequence[str]) -> Iterator[list[Array]]:
        nonlocal done
        for columns in signals.pieces(names):
            yield columns
            progress(done := done + len(columns[0]) * len(names), signals.samples * len(signals.names))

    watched = dataclasses.replace(signals, pieces=counted)
    with contextlib.ExitStack() as stack:
        if beside:
            tables.write_settings(stack.enter_context(replacing(beside)), signals)
        for names, paths in outputs.items():
            drafts = [stack.enter_context(replacing(path)) for path in paths]
            if writer := _WRITERS.get(paths[0].suffix.lower()):
                writer(drafts[0], watched)
            else:
                sigmf.write_pair(drafts[0], drafts[1], watched, names)
    return [str(path) for paths in outputs.values() for path in paths]
