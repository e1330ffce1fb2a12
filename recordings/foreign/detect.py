"""Tell a file's format from its content, and read it."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from recordings.foreign import (
    arrays,
    hdf5,
    keysight_bin,
    lecroy,
    matlab,
    matlab_4,
    rigol,
    rohde_schwarz,
    siglent,
    sigmf,
    tdms,
    tektronix_isf,
    tektronix_wfm,
)
from recordings.foreign.channel import Channel
from recordings.foreign.table.reading import read_table
from recordings.model import FormatError
from recordings.text import is_text


@dataclasses.dataclass(frozen=True)
class _Format:
    """`mark` is a pattern of its first bytes, or a test of them. A scope's header gives the volts."""

    mark: bytes | Callable[[bytes], bool]
    name: str
    read: Callable[[Path], list[Channel]]
    is_of_scope: bool = False

    def fits(self, head: bytes) -> bool:
        return self.mark(head) if callable(self.mark) else bool(re.match(self.mark, head, re.DOTALL))


_SIGMF = _Format(rb'.{0,3}\s*\{.*"(global|captures|annotations)"', "SigMF", sigmf.read_pair)
_ROHDE_SCHWARZ = _Format(
    rb".{0,3}<\?xml.{0,200}<Database", "Rohde & Schwarz .bin", rohde_schwarz.read_pair, True
)
_RIGOL = _Format(
    rb"[\xa1\xa5]\xa5(\0\0|\x38\0|\xa4\x01)|\x01\xff\xff\xff|\x02\0\0\0", "Rigol .wfm", rigol.read_wfm, True
)
_TEXT = _Format(is_text, "CSV", read_table)
_PACKED = _Format(rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ", "compressed CSV", read_table)
_FORMATS = (
    _Format(rb"\x93NUMPY", "NumPy .npy", arrays.read_npy),
    _Format(rb"PK\x03\x04", "NumPy .npz", arrays.read_npz),
    _Format(rb"MATLAB.{506}\x89HDF", "MATLAB v7.3", hdf5.read_hdf5),
    _Format(rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)", "MATLAB v5", matlab.read_mat),
    _Format(rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n", "HDF5", hdf5.read_hdf5),
    _Format(rb"RIFF|RIFX|RF64", "WAV", arrays.read_wav),
    _Format(rb"TDSm", "NI TDMS", tdms.read_tdms),
    _Format(rb".{0,64}WAVEDESC\0", "LeCroy .trc", lecroy.read_trc, True),
    _Format(rb"(\x0f\x0f|\xf0\xf0):WFM#", "Tektronix .wfm", tektronix_wfm.read_wfm, True),
    _Format(rb"(?i)\s*(:?WFM\w*:[ -~]*)?BYT_NR? ", "Tektronix .isf", tektronix_isf.read_isf, True),
    _Format(rb"AG\d\d.{0,11}\0", "Keysight .bin", keysight_bin.read_bin, True),
    _Format(rb"RG\d\d.{0,11}\0", "Rigol .bin", keysight_bin.read_bin, True),
    _PACKED,
    _ROHDE_SCHWARZ,
    _SIGMF,
    _Format(rb".{257}ustar", "SigMF archive", sigmf.read_archive),
    # These have no signature, or only a short one.
    _Format(matlab_4.is_level_4, "MATLAB level 4", matlab_4.read_mat),
    _Format(siglent.is_siglent, "Siglent .bin", siglent.read_bin, True),
    _RIGOL,
)
# The halves of pairs that hold bare samples have only their names to go by.
_ENDINGS = {".sigmf-data": _SIGMF, ".wfm.bin": _ROHDE_SCHWARZ}
_AS_CSV = "save the waveform as CSV"
# Known and not read. Their bytes are no bare samples, and would give plausible nonsense as such.
_UNREAD = (
    (rb"TDSh", "the index of an NI TDMS file", "give the .tdms file beside it"),
    (rb"%WDF|//YOKOGAWA", "in a binary format of Yokogawa's", _AS_CSV),
    (rb"SPB[A-Z]", "an Owon .bin", _AS_CSV),
    (rb"\x06\0\0\0.{4}SDS", "a Siglent .bin of version 6", _AS_CSV),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook or a document", "save the sheet as CSV"),
    (
        rb"\x89PNG|\xff\xd8\xff[\xdb\xe0\xe1]|GIF8|BM.{4}\0{4}.{2}\0\0|%PDF|II\*\0|MM\0\*",
        "a picture",
        _AS_CSV,
    ),
    (rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd", "an archive", "unpack it first"),
    (rb"PAR1|ARROW1|SQLite format", "a database or a data frame", "save the table as CSV"),
    (
        rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c(\]}]",
        "a pickle, which is never loaded",
        "save the arrays with numpy.savez",
    ),
    (rb"fLaC|OggS|ID3[\x02-\x04]\0", "compressed sound", "save it as WAV"),
)
_KNOWN_ENDINGS = (
    ".h5",
    ".hdf5",
    ".isf",
    ".mat",
    ".npy",
    ".npz",
    ".tdms",
    ".trc",
    ".wav",
    ".wfm",
    ".csv",
    ".gz",
)
_UNREAD_ENDINGS = {".psdata": "PicoScope's", ".wdf": "Yokogawa's", ".lwf": "Hantek's", ".lsf": "GW Instek's"}
_BARE = "for bare samples, give their type with --dtype"


def read_foreign(
    path: Path, dtype: str | None = None, skip_bytes: int = 0, samples: int | None = None
) -> tuple[str, list[Channel]]:
    """The name of the format, and the channels. With a `dtype`, the file is bare samples."""
    if not all(isinstance(count, int | np.integer) for count in (skip_bytes, samples or 0)):
        raise FormatError("--skip-bytes and --samples count bytes and samples; give whole numbers")
    if not dtype and (skip_bytes or samples is not None):
        raise FormatError(
            "--skip-bytes and --samples are for bare samples; add --dtype, or cut with --start-s and --stop-s"
        )
    head = _head_of(path)
    if dtype:
        return f"bare {dtype}", arrays.read_bare(path, dtype, skip_bytes, samples)
    found = _format_of(path, head)
    # Rigol's marks are so short that bare samples can start with them.
    with blaming(path, found.name, may_be_bare=found is _RIGOL and path.suffix.lower() != ".wfm"):
        channels = found.read(path)
    if not channels:
        raise FormatError(f"{path} holds no array of numbers (pickled objects are never loaded)")
    return found.name, [_with_sources(channel, found) for channel in channels]


def is_table(path: Path) -> bool:
    """Text, which may be compressed."""
    return _format_of(path, _head_of(path), has_samples=False) in (_TEXT, _PACKED)


def _head_of(path: Path) -> bytes:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FormatError(f"{path} is a pipe or a device; save it to a file first")
    with path.open("rb") as file:
        if not (head := file.read(4096)):
            raise FormatError(f"{path} is empty; save or copy it again")
    return head


def _format_of(path: Path, head: bytes, has_samples: bool = True) -> _Format:
    ending = path.suffix.lower()
    if ending in _UNREAD_ENDINGS and not is_text(head):
        raise FormatError(
            f"{path} is in a format of {_UNREAD_ENDINGS[ending]} that labctl does not read; {_AS_CSV}"
        )
    known = [each for end, each in _ENDINGS.items() if path.name.lower().endswith(end)]
    if known := known or [each for each in _FORMATS if each.fits(head)]:
        return known[0]
    for mark, what, cure in _UNREAD:
        if re.match(mark, head, re.DOTALL) and (not is_text(head) or head.startswith((b"%PDF", b"//YOKO"))):
            raise FormatError(f"{path} is {what}; {cure}")
    if _TEXT.fits(head):
        return _TEXT
    if ending in _KNOWN_ENDINGS:
        raise FormatError(
            f"{path} is damaged, or a kind of {ending} file that labctl does not read; save it again as CSV"
        )
    raise FormatError(
        f"{path} is in no format that labctl reads; save it as CSV{f', or {_BARE}' * has_samples}"
    )


@contextlib.contextmanager
def blaming(path: Path, format_name: str, may_be_bare: bool = False) -> Iterator[None]:
    """Whatever goes wrong in reading a file becomes one line that names it."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except FormatError as error:
        raise FormatError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    except (PermissionError, ImportError, ChildProcessError):
        raise
    except Exception as error:  # libraries say in many ways that a file is not what its first bytes promised
        if isinstance(error, MemoryError) and path.stat().st_size > 10**7:
            raise  # in a smaller file, it is a damaged length that asked for too much
        cure = f"save or copy it again{f', or {_BARE}' * may_be_bare}"
        raise FormatError(f"{path} is a truncated or damaged {format_name} file; {cure}") from error


def _with_sources(channel: Channel, found: _Format) -> Channel:
    """Where the reader names none, they are the header."""
    is_scaled = found.is_of_scope and channel.unit_source is None
    return dataclasses.replace(
        channel,
        rate_source=channel.rate_source or ("the header" if channel.sample_rate_hz else None),
        unit="V" if is_scaled else channel.unit,
        unit_source="the header's scale" if is_scaled else channel.unit_source,
    )
