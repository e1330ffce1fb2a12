"""Tell a file's format from its content, and read it."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from recordings.foreign import (
    arrays,
    hdf5,
    keysight_bin,
    lecroy,
    matlab,
    rigol,
    rohde_schwarz,
    sigmf,
    tektronix_isf,
    tektronix_wfm,
)
from recordings.foreign.channel import Channel
from recordings.foreign.table.reading import read_table
from recordings.model import FormatError
from recordings.text import is_text

_Reader = Callable[[Path], list[Channel]]
# What a file starts with.
_SIGNATURES: tuple[tuple[bytes, str, _Reader], ...] = (
    (rb"\x93NUMPY", "NumPy .npy", arrays.read_npy),
    (rb"PK\x03\x04", "NumPy .npz", arrays.read_npz),
    (rb"MATLAB.{506}\x89HDF", "MATLAB v7.3", hdf5.read_hdf5),
    (rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)", "MATLAB v5", matlab.read_mat),
    (rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n", "HDF5", hdf5.read_hdf5),
    (rb"RIFF|RIFX|RF64", "WAV", arrays.read_wav),
    (rb".{0,64}WAVEDESC\0", "LeCroy .trc", lecroy.read_trc),
    (rb"(\x0f\x0f|\xf0\xf0):WFM#", "Tektronix .wfm", tektronix_wfm.read_wfm),
    (rb"(?i)\s*(:?WFM\w*:[ -~]*)?BYT_NR? ", "Tektronix .isf", tektronix_isf.read_isf),
    (rb"AG\d\d.{0,11}\0", "Keysight .bin", keysight_bin.read_bin),
    (rb"RG\d\d.{0,11}\0", "Rigol .bin", keysight_bin.read_bin),
    (rb"[\xa1\xa5]\xa5(\0\0|\x38\0|\xa4\x01)|\x01\xff\xff\xff|\x02\0\0\0", "Rigol .wfm", rigol.read_wfm),
    (rb".{0,3}<\?xml.{0,200}<Database", "Rohde & Schwarz .bin", rohde_schwarz.read_pair),
    (rb'.{0,3}\s*\{.*"(global|captures|annotations)"', "SigMF", sigmf.read_pair),
    (rb".{257}ustar", "SigMF archive", sigmf.read_archive),
)
# The halves of pairs that hold bare samples have only their names to go by.
_ENDINGS: tuple[tuple[str, str, _Reader], ...] = (
    (".sigmf-data", "SigMF", sigmf.read_pair),
    (".wfm.bin", "Rohde & Schwarz .bin", rohde_schwarz.read_pair),
)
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
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FormatError(f"{path} is a pipe or a device; save it to a file first")
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise FormatError(f"{path} is empty; save or copy it again")
    if dtype:
        return f"bare {dtype}", arrays.read_bare(path, dtype, skip_bytes, samples)
    known = [(name, reader) for ending, name, reader in _ENDINGS if path.name.lower().endswith(ending)]
    known += [(name, reader) for start, name, reader in _SIGNATURES if re.match(start, head, re.DOTALL)]
    if not known and not is_text(head):
        raise FormatError(f"{path} is in no format that labctl reads; save it as CSV, or {_BARE}")
    name, reader = known[0] if known else ("CSV", read_table)
    return name, _read(path, name, reader)


def _read(path: Path, name: str, reader: _Reader) -> list[Channel]:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            channels = reader(path)
    except FormatError as error:
        raise FormatError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    except (PermissionError, ImportError):
        raise
    except Exception as error:  # libraries say in many ways that a file is not what its first bytes promised
        if isinstance(error, MemoryError) and path.stat().st_size > 10**7:
            raise  # in a smaller file, it is a damaged length that asked for too much
        # Rigol's marks are so short that bare samples can start with them.
        cure = f"save or copy it again{', or ' + _BARE if reader is rigol.read_wfm else ''}"
        raise FormatError(f"{path} is a truncated or damaged {name} file; {cure}") from error
    if not channels:
        raise FormatError(f"{path} holds no array of numbers (pickled objects are never loaded)")
    return channels
