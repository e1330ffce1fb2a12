"""Write a recording's samples or results, or a drive waveform, for other programs."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsp.base import Array
from labctl.bench.load import Overrides
from labctl.errors import InputError, public_errors
from labctl.outputs import PathLike, claim, replacing
from labctl.procedures.file_info import integrity_warnings, recording_info
from labctl.procedures.progress import Progress, silent
from labctl.procedures.results import Result
from recordings.exports import arrays, sigmf, tables
from recordings.exports.signals import Signals
from recordings.reader import Recording

_WRITERS = {
    ".csv": tables.write_csv,
    ".mat": arrays.write_mat,
    ".npz": arrays.write_npz,
    ".txt": tables.write_txt,
}
_SIGMF_ENDINGS = (*sigmf.ENDINGS, ".sigmf")
_WAVEFORMS = ("envelope", "sweep")


@dataclass(frozen=True)
class Export(Result):
    """`samples` is for each channel, and `limits_v` has each one's least and greatest value."""

    files: list[str]
    samples: int | None = None
    sample_rate_hz: float | None = None
    limits_v: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@public_errors()
def export(
    source: PathLike | None = None,
    *,
    out: PathLike,
    what: str = "samples",
    overrides: Overrides | None = None,
    sample_rate_hz: float | None = None,
    granularity: int = 1,
    force: bool = False,
    progress: Progress = silent,
) -> Export:
    """Write `samples` or `results` of a recording, or the `envelope` or `sweep` drive of it or of a bench file.

    The ending of `out` picks the format. `sample_rate_hz` and `granularity` fit a drive to an AWG.
    """
    out, inputs = Path(out), [Path(source)] if source else []
    if what not in ("samples", "results", *_WAVEFORMS):
        raise InputError(f"{what!r} cannot be exported; choose samples, results, envelope or sweep")
    endings = [".csv"] if what == "results" else [*_WRITERS, *_SIGMF_ENDINGS]
    if out.suffix.lower() not in endings:
        raise InputError(f"the ending of {out} names no format for {what}; use {', '.join(endings[:5])}")
    if what in _WAVEFORMS:
        from labctl.procedures.export_waveform import drive_signals

        signals, limits_v = drive_signals(
            next(iter(inputs), None), what, overrides, sample_rate_hz, granularity
        )
        files = _write(signals, _claimed(out, signals.names, force, inputs), progress)
        return Export(files, signals.samples, signals.sample_rate_hz, limits_v)
    if not inputs:
        raise InputError(f"{what} come from a recording; name one, or choose --what envelope or sweep")
    if sample_rate_hz is not None or granularity != 1:
        raise InputError(
            f"--sample-rate-hz and --granularity are for drive waveforms; leave them out for {what}"
        )
    if what == "results":
        return _export_results(inputs[0], claim(out, force, inputs), overrides, progress)
    if overrides:
        raise InputError("samples are exported as they were recorded; leave out --set")
    return _export_samples(inputs[0], out, force, progress)


def _export_results(source: Path, out: Path, overrides: Overrides | None, progress: Progress) -> Export:
    """One row, so that the files of several runs can be stacked. Other targets are in `analyze --json`."""
    from labctl.procedures.analysis import analyze

    with Recording(source) as recording:
        header = recording.header
    result = analyze(source, overrides=overrides, progress=progress)
    row: dict[str, object] = {"file": source.name, "created": header.created}
    for key, value in result.to_dict().items():
        if key.endswith("_interval_bits"):
            names = (key.replace("interval", end) for end in ("low", "high"))
            row |= dict(zip(names, value or (None, None), strict=True))
        elif key == "range_span_m":
            row["range_low_m"], row["range_high_m"] = value or (None, None)
        elif key == "rejected":
            row[key] = len(value)
        elif key == "targets":
            row |= {"targets": len(value), "sensing_snr_db": value[0]["snr_db"] if value else None}
        else:
            row[key] = " ".join(map(str, value)) if isinstance(value, list) else value
    with replacing(out) as draft:
        tables.write_rows(draft, [row | {"notes": header.notes}])
    return Export([str(out)], warnings=result.warnings)


def _export_samples(source: Path, out: Path, force: bool, progress: Progress) -> Export:
    with Recording(source) as recording:
        outputs = _claimed(out, recording.roles, force, [source])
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
        files = _write(signals, outputs, progress)
        return Export(files, signals.samples, signals.sample_rate_hz, limits_v, integrity_warnings(recording))


def _signals_of(recording: Recording, samples: int) -> Signals:
    header, numbers = recording.header, np.delete(np.arange(len(recording)), recording.damaged).tolist()

    def pieces(names: Sequence[str]) -> Iterator[list[Array]]:
        for number in numbers:
            if (frame := recording.frame(number)) is None:
                raise InputError(f"{recording.path} changed while it was read; export it again")
            yield [frame.channels[name].volts() for name in names]

    texts = {name: getattr(header, name) for name in ("notes", "software", "created")}
    texts |= {name: json.dumps(getattr(header, name)) for name in ("settings", "calibration", "instruments")}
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


def _write(signals: Signals, outputs: dict[tuple[str, ...], list[Path]], progress: Progress) -> list[str]:
    """No file gets its name until all are written."""
    done = 0

    def counted(names: Sequence[str]) -> Iterator[list[Array]]:
        nonlocal done
        for columns in signals.pieces(names):
            yield columns
            progress(done := done + len(columns[0]) * len(names), signals.samples * len(signals.names))

    watched = dataclasses.replace(signals, pieces=counted)
    with contextlib.ExitStack() as stack:
        for names, paths in outputs.items():
            drafts = [stack.enter_context(replacing(path)) for path in paths]
            if writer := _WRITERS.get(paths[0].suffix.lower()):
                writer(drafts[0], watched)
            else:
                sigmf.write_pair(drafts[0], drafts[1], watched, names)
    return [str(path) for paths in outputs.values() for path in paths]
