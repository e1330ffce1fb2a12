"""Commands that send a file over the beam, and read it out of a recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labctl
from labctl.cli.console import (
    BenchFile,
    CalibrationFile,
    Force,
    Json,
    LaserOn,
    ManualReady,
    Rows,
    Set,
    bench_for,
    fail,
    go_ahead,
    hands_ready,
    progress_bar,
    show,
)
from labctl.paths import claim
from labctl.quantities import engineering, with_uncertainty

if TYPE_CHECKING:
    from labctl.transfer.results import Delivery, Transfer

Received = Annotated[Path, typer.Option(metavar="FILE", help="Where the file goes, if it arrives whole.")]


def send(
    payload: Annotated[Path, typer.Argument(metavar="PAYLOAD", help="Any file of up to 64 MiB.")],
    received: Received,
    bench: BenchFile = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.h5", help="Record the transfer.")] = None,
    calibration: CalibrationFile = None,
    laser_on: LaserOn = False,
    manual_ready: ManualReady = False,
    set_: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Send a file over the beam, and range from the same light."""
    settings = bench_for(bench, set_, calibration)
    for path in filter(None, (received, out)):
        claim(path, force, filter(None, (payload, bench, calibration)))
    manual_ready = hands_ready(settings, calibration, received, manual_ready)
    laser_on = go_ahead(settings, laser_on)
    with progress_bar("Bytes") as progress:
        result = labctl.send(
            payload,
            settings,
            received=received,
            out=out,
            calibration=calibration,
            laser_on=laser_on,
            manual_ready=manual_ready,
            force=force,
            progress=progress,
        )
    recorded = [("Recorded", str(out))] if result.has_recorded else []
    _finish(result, [*_link_rows(result), *_range_rows(result), *recorded], as_json)


def decode(
    path: Annotated[Path, typer.Argument(metavar="FILE.h5", help="A recording from labctl send --out.")],
    received: Received,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Read the file out of the recording of a transfer."""
    with progress_bar("Frames") as progress:
        result = labctl.decode(path, received=received, force=force, progress=progress)
    _finish(result, [], as_json)


def _finish(result: "Delivery", rows: Rows, as_json: bool) -> None:
    arrived = f"{result.payload_bytes or 0:,} bytes, intact, in {result.received}"
    heading = [("Received", arrived if result.intact else "nothing"), ("Bench", result.source)]
    show(result.to_dict(), heading + rows, as_json)
    if result.failure:
        fail(result.failure)


def _link_rows(result: "Transfer") -> Rows:
    rows = []
    if result.intact and result.capacity_bits:
        rate = f"{result.net_rate_bits:.3f} bit a symbol, {engineering(result.net_rate_bps, 'b/s')}"
        rows.append(("Net rate", f"{rate}, {result.net_rate_bits / result.capacity_bits:.0%} of capacity"))
    if result.comm_snr_db is not None:
        choice = f"; {result.order} levels, code rate {result.code_rate}" if result.order else ""
        rows.append(("Comm SNR", f"{result.comm_snr_db:.1f} dB{choice}"))
    frames = f"{result.frames_failed:,} of {result.frames_sent:,} frames failed"
    return [*rows, ("Sent", f"{result.symbols_sent:,} symbols in {result.pieces} pieces; {frames}")]


def _range_rows(result: "Transfer") -> Rows:
    if result.range_m is None:
        return [("Range", "not measured")]
    scatter = f"  (one period: {engineering(result.range_std_m, 'm')})" if result.range_std_m else ""
    rows = [("Range", with_uncertainty(result.range_m, result.range_uncertainty_m, "m") + scatter)]
    return rows + ([] if result.velocity_mps is None else [("Velocity", f"{result.velocity_mps:z.3f} m/s")])


COMMANDS = (send, decode)
