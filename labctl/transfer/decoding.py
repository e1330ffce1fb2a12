"""The data receiver, for a live transfer and for its recording. It is never shown the payload."""

import numpy as np

from dsp.coding.assembly import Assembly
from dsp.coding.reception import Reception, receive
from labctl.bench.load import build_bench
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.files.header import TRANSFER_KEY
from labctl.files.info import integrity_warnings
from labctl.paths import PathLike, as_path, claim
from labctl.progress import Progress, silent
from labctl.transfer.results import Delivery, deliver
from recordings.model import Frame
from recordings.reader import Recording


def receive_frame(frame: Frame, sample_rate_hz: float, bench: Bench) -> Reception | None:
    samples = frame.channels["apd"].codes.astype(np.float32)
    return receive(samples, sample_rate_hz / bench.symbol_rate_hz, bench.envelope.constraint())


@public_errors()
def decode(
    path: PathLike, *, received: PathLike, force: bool = False, progress: Progress = silent
) -> Delivery:
    """Read the file out of a recording that `send` made. It is written to `received` only if it is whole."""
    target, assembly = claim(received, force, [path]), Assembly()
    with Recording(as_path(path)) as recording:
        header = recording.header
        if TRANSFER_KEY not in header.origin or "apd" not in recording.roles:
            raise InputError(f"{path} holds no file transfer; record one with labctl send --out")
        bench = build_bench(header.settings)
        for number in range(len(recording)):
            frame = recording.frame(number)
            if frame is not None and (reception := receive_frame(frame, header.sample_rate_hz, bench)):
                assembly.add(reception)
            progress(number + 1, len(recording))
        cause = f"{assembly.fault()}; send it again"
        return deliver(assembly, target, header.origin["kind"], integrity_warnings(recording), cause)
