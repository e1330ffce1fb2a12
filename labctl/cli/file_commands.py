"""Commands that work on files."""

from pathlib import Path
from typing import Annotated, Any

import typer

import labctl
from labctl.cli.console import (
    CalibrationFile,
    Force,
    Json,
    Notes,
    Rows,
    Set,
    fail,
    overrides,
    progress_bar,
    show,
)
from labctl.cli.extras import Extras, Plot, Tracks
from labctl.cli.reports import analysis_rows, export_rows, info_rows, shape_rows
from labctl.errors import InputError

Map = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="ROLE=CHANNEL",
        help='Roles: i, q, iq (complex), apd, sync, reference. NumPy indexing works, as in "i=data[:,0]". Repeatable.',
    ),
]
Symbols = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="The repeating envelope levels, one a row; or a name, prbs7 to prbs23."
    ),
]
Dtype = Annotated[
    str | None, typer.Option(metavar="TYPE", help="Read bare samples, such as int8 or float32.")
]
SkipBytes = Annotated[int, typer.Option(metavar="N", help="With --dtype: the header to pass over.")]
SampleCount = Annotated[int | None, typer.Option(metavar="N", help="With --dtype: how many samples to read.")]
Start = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Leave out what comes before. This becomes time zero.")
]
Stop = Annotated[float | None, typer.Option(metavar="SECONDS", help="Leave out what comes from then on.")]
Settings = Annotated[Path | None, typer.Option(metavar="BENCH.toml", help="The settings of the capture.")]


def _files_and_mapping(files: list[Path], assignments: list[str] | None) -> tuple[list[Path], dict[str, str]]:
    """`--map i=1 q=2` leaves the second pair among the files."""
    stray = [str(file) for file in files if "=" in str(file) and not file.exists()]
    mapping: dict[str, str] = {}
    for assignment in [*(assignments or []), *stray]:
        role, equals, channel = assignment.partition("=")
        if not equals or role.strip().lower() in mapping:
            raise InputError(f"--map takes ROLE=CHANNEL, as in i=1, once for each role; not {assignment!r}")
        if "." in role and assignment in stray:
            raise InputError(f"{assignment!r} is no file; for a setting, put --set before each one")
        mapping[role.strip().lower()] = channel.strip()
    return [file for file in files if str(file) not in stray], mapping


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A recording, an export, or with --map the files of one acquisition."
        ),
    ],
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="normalize, divide, raw or matched.")
    ] = None,
    track: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each period.")
    ] = None,
    tracks: Tracks = None,
    plot: Plot = None,
    calibration: CalibrationFile = None,
    map_: Map = None,
    symbols: Symbols = None,
    dtype: Dtype = None,
    skip_bytes: SkipBytes = 0,
    samples: SampleCount = None,
    start_s: Start = None,
    stop_s: Stop = None,
    bench: Settings = None,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Report range, velocity and rate from files."""
    files, mapping = _files_and_mapping(files, map_)
    extras = Extras(track, tracks, plot, force)
    extras.claim([*files, symbols, bench, calibration])
    is_foreign = mapping or any(file.suffix.lower() != ".h5" for file in files)
    with progress_bar("Samples" if is_foreign else "Frames") as progress:
        result = labctl.analyze(
            files,
            estimator=estimator,
            overrides=overrides(set_),
            calibration=calibration,
            mapping=mapping,
            symbols=symbols,
            bench=bench,
            dtype=dtype,
            skip_bytes=skip_bytes,
            samples=samples,
            start_s=start_s,
            stop_s=stop_s,
            progress=progress,
        )
    show(result.to_dict(), [*analysis_rows(result), *extras.write(result)], as_json)


def info(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, or files that can be imported.")
    ],
    dtype: Dtype = None,
    skip_bytes: SkipBytes = 0,
    samples: SampleCount = None,
    as_json: Json = False,
) -> None:
    """List the channels of files, and where their rates and units come from."""

    def described(file: Path) -> tuple[dict[str, Any], Rows]:
        with progress_bar("Frames") as progress:
            found = labctl.info(file, dtype=dtype, skip_bytes=skip_bytes, samples=samples, progress=progress)
        return found.to_dict(), [*info_rows(found), *shape_rows(found)]

    if len(files) == 1:
        show(*described(files[0]), as_json)
        return
    entries, rows, errors = [], [], []
    for file in files:
        try:
            values, own_rows = described(file)
        except InputError as error:
            values, own_rows = {"error": str(error)}, [("Refused", str(error))]
            errors.append(str(error))
        entries.append({"file": str(file)} | values)
        rows += [("", ""), ("File", str(file)), *own_rows]
    warnings = [f"{each['file']}: {warning}" for each in entries for warning in each.get("warnings", [])]
    cause = errors[0] + f" (and {len(errors) - 1} more)" * (len(errors) > 1) if errors else ""
    failure = {"error": cause, "exit_status": InputError.exit_status} if errors else {}
    show({"files": entries, "warnings": warnings} | failure, rows[1:], as_json)
    if errors:
        fail(cause, InputError.exit_status)


def import_(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="One or more files of one acquisition.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The recording to write.")],
    map_: Map = None,
    symbols: Symbols = None,
    dtype: Dtype = None,
    skip_bytes: SkipBytes = 0,
    samples: SampleCount = None,
    start_s: Start = None,
    stop_s: Stop = None,
    bench: Settings = None,
    notes: Notes = "",
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Turn other people's files into a recording."""
    files, mapping = _files_and_mapping(files, map_)
    with progress_bar("Samples") as progress:
        found = labctl.import_files(
            files,
            out=out,
            mapping=mapping,
            symbols=symbols,
            bench=bench,
            overrides=overrides(set_),
            dtype=dtype,
            skip_bytes=skip_bytes,
            samples=samples,
            start_s=start_s,
            stop_s=stop_s,
            notes=notes,
            force=force,
            progress=progress,
        )
    show(found.to_dict(), [*info_rows(found), ("Wrote", str(out))], as_json)


def recover(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5", help="A recording whose writer was killed.")],
    as_json: Json = False,
) -> None:
    """Mend a recording in place, so that h5py and MATLAB open it."""
    with progress_bar("Frames") as progress:
        found = labctl.recover(file, progress=progress)
    show(found.to_dict(), info_rows(found), as_json)


def export(
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="Ends in .sigmf-meta, .mat, .npz, .csv or .txt."),
    ],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A recording. For a drive waveform, a bench file will do."),
    ] = None,
    what: Annotated[
        str, typer.Option(metavar="NAME", help="samples, results, or the drive waveform: envelope or sweep.")
    ] = "samples",
    sample_rate_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The rate at which the AWG will play the waveform.")
    ] = None,
    granularity: Annotated[
        int, typer.Option(metavar="N", help="The AWG needs a multiple of this many points.")
    ] = 1,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write samples, results or a drive waveform for other programs."""
    with progress_bar("Samples") as progress:
        done = labctl.export(
            file,
            out=out,
            what=what,
            overrides=overrides(set_),
            sample_rate_hz=sample_rate_hz,
            granularity=granularity,
            force=force,
            progress=progress,
        )
    show(done.to_dict(), export_rows(done), as_json)


COMMANDS = (analyze, info, import_, export, recover)
