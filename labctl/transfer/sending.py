"""Send a file over the beam, and range from the same light."""

import dataclasses
import math
from pathlib import Path

from dsp.base import Array
from dsp.coding.assembly import MAX_FILE_BYTES, Assembly
from dsp.coding.header import VERSION
from dsp.coding.reception import Reception
from dsp.coding.sender import Sender
from dsp.link.receiver import bend_warnings
from dsp.theory.capacity import capacity
from labctl.bench.load import as_bench, files_of
from labctl.bench.schema import Bench
from labctl.errors import InputError, public_errors
from labctl.files.header import TRANSFER_KEY
from labctl.paths import PathLike, as_path, claim_each
from labctl.progress import Progress, silent
from labctl.running.bench import RunningBench, run_bench
from labctl.running.hands import Hands, folder_beside
from labctl.running.recorder import Recorder
from labctl.running.setup import set_up
from labctl.transfer.beam import Beam, with_long_frames
from labctl.transfer.decoding import receive_frame
from labctl.transfer.ranging import PieceRanger
from labctl.transfer.results import Transfer, deliver
from recordings.model import Frame, Header

_NOTE = "This is a file transfer, with no test pattern to measure a rate on. labctl decode reads the file from it."


@public_errors()
def send(
    payload_path: PathLike,
    bench: Bench | PathLike | None = None,
    *,
    received: PathLike,
    out: PathLike | None = None,
    calibration: PathLike | None = None,
    laser_on: bool = False,
    manual_ready: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Transfer:
    """Carry a file over a bench, and write what arrives to `received`, but only if all of it does.

    A link too poor for the file raises nothing: the result is not `intact`, and says why. `out` keeps the raw
    frames, which `decode` reads. `progress` counts bytes. The other arguments are as for `measure`.
    """
    setup = set_up(with_long_frames(as_bench(bench)), calibration)
    _check_bench(setup.bench)
    payload, inputs = _read_payload(as_path(payload_path)), files_of(payload_path, bench, calibration)
    path, _ = claim_each({"recording": out, "received file": received}, force, inputs)
    with run_bench(setup, laser_on, hands=Hands(manual_ready, folder_beside(received))) as running:
        run = _Run(running, payload)
        run.carry(Recorder(path, force=force), progress)
    return run.result(as_path(received))


def _check_bench(bench: Bench) -> None:
    if not bench.awg.has_driver:
        raise InputError(
            "send loads a new waveform for each piece of the file; give awg.model an AWG with a driver"
        )
    if bench.envelope.is_own:
        raise InputError(
            "send chooses its own levels; in place of yours, set a sensing priority with envelope.nsp"
        )
    if bench.envelope.constraint().budget == 0:
        raise InputError(
            "at a sensing priority of 1 the envelope is constant and carries no data; lower envelope.nsp"
        )
    if not bench.scope.apd_channel:
        raise InputError("the data arrives at the APD; connect it, and set scope.apd_channel")


def _read_payload(path: Path) -> bytes:
    with path.open("rb") as file:
        payload = file.read(MAX_FILE_BYTES + 1)
    if len(payload) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB; split it, or compress it")
    return payload


class _Run:
    """Sender and receiver meet only on the beam, and in what the receiver says of each piece."""

    def __init__(self, running: RunningBench, payload: bytes) -> None:
        self._running, self._bench, self._payload_bytes = running, running.bench, len(payload)
        self._constraint, self._beam = running.bench.envelope.constraint(), Beam(running)
        self._sender = Sender(payload, self._constraint, self._beam.awg_symbols)
        self._assembly, self._ranger = Assembly(), PieceRanger()
        self._level_sum = self._inverse_sum = self._bend = 0.0
        self._remarks: list[str] = []
        self._has_recorded = False

    def carry(self, recorder: Recorder, progress: Progress) -> None:
        beam, sender, header = self._beam, self._sender, None
        with recorder:
            while (symbols := sender.next_piece(beam.captured_symbols)) is not None:
                frame = beam.carry(symbols)
                header = header or self._header()
                recorder.append(header, frame)
                sender.hear(self._receive(frame))
                self._ranger.feed(frame, symbols, header, self._bench)
                self._count(symbols)
                progress(sender.bytes_delivered, self._payload_bytes)
            recorder.close(replaces=self._assembly.file() is not None)
        self._remarks = [f"{recorder.remark}."] if recorder.remark else []
        self._has_recorded = bool(recorder.frames) and not recorder.remark

    def _receive(self, frame: Frame) -> Reception | None:
        if reception := receive_frame(frame, self._beam.sample_rate_hz, self._bench):
            self._assembly.add(reception)
            self._bend = max(self._bend, reception.bend)
        return reception

    def _header(self) -> Header:
        header = self._running.header(self._beam.sample_rate_hz)
        origin = header.origin | {TRANSFER_KEY: VERSION, "notes": [_NOTE]}
        return dataclasses.replace(header, origin=origin, symbols=None)

    def _count(self, symbols: Array) -> None:
        self._level_sum += float(symbols.sum())
        self._inverse_sum += float((1 / symbols).sum())

    def result(self, target: Path) -> Transfer:
        sender, deviation, mode = self._sender, self._sender.deviation, self._sender.main_mode
        warnings = [*self._remarks, *self._ranger.warnings, *bend_warnings(self._bend)]
        delivery = deliver(self._assembly, target, self._running.session.setup.source, warnings, sender.fault)
        net_rate_bits = 8 * self._payload_bytes / sender.symbols if delivery.intact else 0.0
        return Transfer(
            **dataclasses.asdict(dataclasses.replace(delivery, payload_bytes=self._payload_bytes)),
            net_rate_bits=net_rate_bits,
            net_rate_bps=net_rate_bits * self._bench.symbol_rate_hz,
            capacity_bits=deviation and capacity(self._constraint, deviation).bits,
            comm_snr_db=deviation and 10 * math.log10(self._constraint.span / deviation),
            order=mode.order if mode else None,
            code_rate=mode.code_rate if mode else None,
            symbols_sent=sender.symbols,
            pieces=sender.pieces,
            frames_sent=sender.frames,
            frames_failed=sender.frames_failed,
            mean_envelope=self._level_sum / sender.symbols,
            mean_inverse_envelope=self._inverse_sum / sender.symbols,
            has_recorded=self._has_recorded,
            **self._ranger.values(),
        )
