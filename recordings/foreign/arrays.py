"""Bare samples, and NumPy's and WAV files: arrays that say little about themselves."""

import dataclasses
import math
import struct
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from recordings.foreign.channel import Channel, FileSamples
from recordings.foreign.naming import MOST_LOADED_BYTES, named_channels
from recordings.foreign.stored import channels_of, stored
from recordings.model import Array, FormatError


def read_bare(path: Path, dtype: str, skip_bytes: int = 0, samples: int | None = None) -> list[Channel]:
    """With no number of `samples`, they run to the end of the file."""
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "iufc":
        raise FormatError(
            f"{dtype!r} is no sample type; use int8, int16, float32, complex64, or >i2 for big-endian"
        )
    size = path.stat().st_size
    if not 0 <= skip_bytes < size:
        raise FormatError(
            f"--skip-bytes is {skip_bytes:,}, and {path} has {size:,} bytes; give 0 to {size - 1:,}"
        )
    count, spare = divmod(size - skip_bytes, kind.itemsize)
    after = f" after {skip_bytes:,} bytes" if skip_bytes else ""
    if samples is None and spare:
        raise FormatError(
            f"{path} is no whole number of {dtype} samples{after}; it is truncated, of another type,"
            " or needs --skip-bytes and --samples"
        )
    if samples is not None and not 0 < samples <= count:
        raise FormatError(
            f"--samples is {samples:,}, and {path} holds {count:,} of {dtype}{after}; give 1 to that many"
        )
    return [Channel("1", [FileSamples(path, skip_bytes, kind, samples or count)])]


def read_npy(path: Path) -> list[Channel]:
    array = _npy_at(path, 0)
    return channels_of(None, stored(array)) if array.dtype.kind in "biufc" and array.size else []


def read_npz(path: Path) -> list[Channel]:
    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        packed = [each for each in archive.infolist() if each.compress_type != zipfile.ZIP_STORED]
        if sum(each.file_size for each in packed) > MOST_LOADED_BYTES:
            raise FormatError(f"it unpacks to over {MOST_LOADED_BYTES // 10**9} GB; save it with numpy.savez")
        if "[Content_Types].xml" in archive.namelist():
            raise FormatError("it is a workbook or a document; save the sheet as CSV")
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise FormatError("it is a zip archive; unpack it first")
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            if member.compress_type == zipfile.ZIP_STORED:
                file.seek(member.header_offset + 26)
                array = _npy_at(path, member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4))))
            else:
                with archive.open(member) as stream:
                    shape, _, dtype = _npy_header(stream)
                    if (
                        not (is_pickle := dtype.hasobject)
                        and math.prod(shape) * dtype.itemsize > member.file_size
                    ):
                        raise EOFError
                    stream.seek(0)
                    array = np.zeros(0) if is_pickle else np.lib.format.read_array(stream, allow_pickle=False)
            arrays[member.filename.removesuffix(".npy")] = array
    return named_channels(arrays)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(file)


def _npy_at(path: Path, offset: int) -> Array:
    """A memory map, or an empty array in place of objects: those are pickles, and are never loaded."""
    with path.open("rb") as file:
        file.seek(offset)
        (shape, by_column, dtype), offset = _npy_header(file), file.tell()
    if dtype.hasobject or not math.prod(shape):
        return np.zeros(0)
    FileSamples(path, offset, dtype, math.prod(shape))  # refuses a truncated file
    return np.memmap(path, dtype, "r", offset, shape or (1,), "F" if by_column else "C")


def read_wav(path: Path) -> list[Channel]:
    """In converter counts."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # chunks that it does not know
        warnings.filterwarnings("error", "Reached EOF prematurely")
        try:
            rate_hz, samples = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples cannot be mapped
            rate_hz, samples = wavfile.read(path)
    array = dataclasses.replace(stored(samples), time_axis=0)
    return [
        Channel(
            str(column + 1),
            [array.line((0, column)[: samples.ndim], 0)],
            float(rate_hz),
            array=array,
            is_part=samples.ndim > 1,
        )
        for column in range(samples.reshape(len(samples), -1).shape[1])
    ]
