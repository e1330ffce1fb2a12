"""Send a file over the beam, and range from the same light."""

import contextlib
import dataclasses
import math
from pathlib import Path

from calibration.model import Calibration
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
from labctl.files.calibration_file import load_calibration
from labctl.files.header import TRANSFER_KEY, new_header
from labctl.paths import PathLike, claim
from labctl.progress import Progress, silent
from labctl.running.calibrated import calibrated_bench
from labctl.running.session import Session, open_session, require_go_ahead
from labctl.running.signals import uninterrupted
from labctl.transfer.beam import Beam, with_long_frames
from labctl.transfer.decoding import receive_frame
from labctl.transfer.ranging import PieceRanger
from labctl.transfer.results import Transfer, deliver
from recordings.model import Frame, Header
from recordings.writer import RecordingWriter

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
    force: bool = False,
    progress: Progress = silent,
) -> Transfer:
    """Carry a file over a bench, and write what arrives to `received`, but only if all of it does.

    A link too poor for the file raises nothing: the result is not `intact`, and says why. `out` keeps the raw
    frames, which `decode` reads. `progress` counts bytes. The other arguments are as for `measure`.
    """
    known = load_calibration(calibration)
    settings = with_long_frames(calibrated_bench(as_bench(bench), known))
    _check_bench(settings)
    require_go_ahead(settings, laser_on)
    payload, inputs = _read_payload(Path(payload_path)), files_of(payload_path, bench, calibration)
    target, path = claim(received, force, inputs), None if out is None else claim(out, force, inputs)
    if path and path.resolve() == target.resolve():
        raise InputError(f"{path} cannot be both the recording and the received file")
    with open_session(settings, laser_on) as session:
        run = _Run(session, payload, known)
        run.carry(path, progress)
    return run.result(target)


def _check_bench(bench: Bench) -> None:
    if bench.envelope.constraint().budget == 0:
        raise InputError(
            "at a sensing priority of 1 the envelope is constant and carries no data; lower envelope.nsp"
        )
    if not bench.scope.apd_channel:
        raise InputError("the data arrives at the APD; connect it, and set scope.apd_channel")


def _check_sampling(bench: Bench, sample_rate_hz: float) -> None:
    if (per_symbol := sample_rate_hz / bench.symbol_rate_hz) < 0.999:
        raise InputError(
            f"there are {per_symbol:.3g} samples a symbol, and the link needs 1 or more;"
            " lower envelope.symbol_rate_hz, or raise scope.sample_rate_hz"
        )


def _read_payload(path: Path) -> bytes:
    with path.open("rb") as file:
        payload = file.read(MAX_FILE_BYTES + 1)
    if len(payload) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB; split it, or compress it")
    return payload


class _Run:
    """Sender and receiver meet only on the beam, and in what the receiver says of each piece."""

    def __init__(self, session: Session, payload: bytes, calibration: Calibration | None) -> None:
        self._session, self._bench, self._payload_bytes = session, session.bench, len(payload)
        self._constraint, self._beam = session.bench.envelope.constraint(), Beam(session, calibration)
        self._sender = Sender(payload, self._constraint, self._beam.awg_symbols)
        self._assembly, self._ranger = Assembly(), PieceRanger()
        self._source = "simulated" if session.simulated else "measured"
        self._calibration = calibration.model_dump(mode="json") if calibration else None
        self._level_sum = self._inverse_sum = self._bend = 0.0

    def carry(self, path: Path | None, progress: Progress) -> None:
        beam, sender, header, writer = self._beam, self._sender, None, None
        with contextlib.ExitStack() as stack:
            while (symbols := sender.next_piece(beam.captured_symbols)) is not None:
                frame = beam.carry(symbols)
                header = header or self._header()
                if path:
                    with uninterrupted():
                        # Only with a first frame in hand is an older file of that name given up.
                        writer = writer or stack.enter_context(RecordingWriter(path, header, frame))
                        writer.append(frame)
                sender.hear(self._receive(frame))
                self._ranger.feed(frame, symbols, header, self._bench)
                self._count(symbols)
                progress(sender.bytes_delivered, self._payload_bytes)

    def _receive(self, frame: Frame) -> Reception | None:
        if reception := receive_frame(frame, self._beam.sample_rate_hz, self._bench):
            self._assembly.add(reception)
            self._bend = max(self._bend, reception.bend)
        return reception

    def _header(self) -> Header:
        _check_sampling(self._bench, self._beam.sample_rate_hz)
        origin = {"kind": self._source, TRANSFER_KEY: VERSION, "notes": [_NOTE]}
        rate_hz, identities = self._beam.sample_rate_hz, self._session.identities
        return new_header(rate_hz, self._bench, origin, None, "", identities, self._calibration)

    def _count(self, symbols: Array) -> None:
        self._level_sum += float(symbols.sum())
        self._inverse_sum += float((1 / symbols).sum())

    def result(self, target: Path) -> Transfer:
        sender, deviation, mode = self._sender, self._sender.deviation, self._sender.main_mode
        warnings = [*self._beam.warnings, *self._ranger.warnings, *bend_warnings(self._bend)]
        delivery = deliver(self._assembly, target, self._source, warnings, sender.fault)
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
            **self._ranger.values(),
        )
