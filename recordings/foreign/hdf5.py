"""HDF5 files: Keysight's, Tektronix's, MATLAB's v7.3 and anyone's datasets."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recordings.foreign import binary
from recordings.foreign.channel import Channel, Source, StoredArray
from recordings.foreign.naming import MOST_INFLATION, named_channels
from recordings.model import MOST_ELEMENTS, Array, FormatError
from recordings.opening import HDF5_ERRORS
from recordings.vetting import vet

_MOST_LOADED_BYTES = 64_000_000  # a larger matrix is read row by row


@dataclass(frozen=True)
class _Line:
    """The samples along one axis of a dataset. The file stays open for as long as this is in use."""

    dataset: h5py.Dataset
    axis: int = 0
    place: tuple[int, ...] = (0,)

    @property
    def dtype(self) -> np.dtype[Any]:
        return _plain(np.zeros(0, self.dataset.dtype)).dtype

    def __len__(self) -> int:
        return int(self.dataset.shape[self.axis])

    def __getitem__(self, samples: slice, /) -> Array:
        try:
            return _plain(self.dataset[(*self.place[: self.axis], samples, *self.place[self.axis + 1 :])])
        except HDF5_ERRORS as error:
            raise FormatError(
                f"{self.dataset.file.filename} is damaged in {self.dataset.name}, or compressed with a plug-in;"
                " save or copy it again"
            ) from error


def read_hdf5(path: Path) -> list[Channel]:
    vet(path)
    file, size = h5py.File(path, "r"), path.stat().st_size
    if "format_version" in file.attrs and "frames" in file:
        raise FormatError("it is a labctl recording already; give it alone, without --map")
    items: dict[str, h5py.Group | h5py.Dataset] = {}
    file.visititems(items.__setitem__)  # which follows no link to another file
    datasets = {
        name: item for name, item in items.items() if isinstance(item, h5py.Dataset) and _is_numeric(item)
    }
    if sum(dataset.nbytes for dataset in datasets.values()) > MOST_INFLATION * size:
        raise FormatError("its datasets claim far more samples than it can hold; save it again")
    waveforms = [item for item in items.values() if isinstance(item, h5py.Group) and "XInc" in item.attrs]
    if channels := [channel for group in waveforms for channel in _keysight_channel(group)]:
        return channels
    is_matlab = binary.read_at(path, 0, 6) == b"MATLAB"
    arrays: dict[str, Array | StoredArray] = {}
    too_long: list[str] = []
    seen: set[h5py.HLObject] = set()
    for name, item in [("", file), *items.items()]:
        prefix = f"{name.replace('/', '.')}." if name else ""
        arrays |= {prefix + key: value for key, value in (_number_attributes(item) | _units(item)).items()}
        if name in datasets and not name.startswith("#"):
            arrays[name.replace("/", ".")] = _array(item, is_matlab)
        elif is_matlab and _is_references(item) and not name.startswith("#"):
            arrays |= _elements(name.replace("/", "."), item, seen, too_long)
    return named_channels(arrays, too_long)


def _is_references(item: h5py.HLObject) -> bool:
    is_own = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
    return is_own and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _elements(
    name: str, item: h5py.HLObject, seen: set[h5py.HLObject], too_long: list[str]
) -> dict[str, Array | StoredArray]:
    """MATLAB keeps a cell array, and each field of a structure array, as references to the elements."""
    if item in seen:  # references may run in a circle
        return {}
    seen.add(item)
    members = {}
    if isinstance(item, h5py.Group):
        own = [key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink)]
        members = {f"{name}.{key}": item[key] for key in own}
    elif not _is_references(item):
        is_numeric = isinstance(item, h5py.Dataset) and _is_numeric(item)
        return {name: _array(item, is_matlab=True)} if is_numeric else {}
    elif item.size > MOST_ELEMENTS:
        too_long.append(name)
    else:
        structure, _, field = name.rpartition(".")
        is_cell = "MATLAB_class" in item.attrs or not structure
        file = item.file
        members = {
            f"{name}{{{number}}}" if is_cell else f"{structure}({number}).{field}": file[reference]
            for number, reference in enumerate(np.ravel(item[()]), 1)
            if reference
        }
    arrays: dict[str, Array | StoredArray] = {}
    for inner_name, member in members.items():
        arrays |= _elements(inner_name, member, seen, too_long)
    return arrays


def _is_numeric(dataset: h5py.Dataset) -> bool:
    if dataset.external or dataset.is_virtual or not dataset.size:
        return False  # the first two would read other files
    if dataset.attrs.get("MATLAB_class", b"") in (b"char", b"string") or "MATLAB_empty" in dataset.attrs:
        return False
    return _plain(np.zeros(0, dataset.dtype)).dtype.kind in "iufc"


def _plain(values: Array) -> Array:
    if values.dtype.names == ("real", "imag"):
        return np.asarray(values["real"] + 1j * values["imag"])
    return values.view(np.uint8) if values.dtype.kind == "b" else values


def _number_attributes(item: h5py.Group | h5py.Dataset) -> dict[str, Array]:
    kinds = {key: item.attrs.get_id(key) for key in item.attrs}
    return {
        key: np.asarray(item.attrs[key])
        for key, kind in kinds.items()
        if kind.dtype.kind in "iuf" and kind.shape in ((), (1,))
    }


def _units(item: h5py.Group | h5py.Dataset) -> dict[str, Array]:
    stated = {key: np.ravel(item.attrs[key]) for key in item.attrs if key.lower() in ("unit", "units")}
    texts = {key: values[0] for key, values in stated.items() if len(values) == 1}
    return {
        key: np.array(text.decode(errors="replace") if isinstance(text, bytes) else str(text))
        for key, text in texts.items()
        if isinstance(text, str | bytes)
    }


def _array(dataset: h5py.Dataset, is_matlab: bool) -> Array | StoredArray:
    """MATLAB stores its arrays transposed, and they get its own shape back."""
    long_axes, way = sum(length > 1 for length in dataset.shape), -1 if is_matlab else 1
    if not long_axes or (long_axes > 1 and dataset.nbytes <= _MOST_LOADED_BYTES):
        values = _plain(np.asarray(dataset[()]))
        return values.T if is_matlab else values

    def line(place: tuple[int, ...], along: int) -> Source:
        return _Line(dataset, range(dataset.ndim)[::way][along], place[::way])

    return StoredArray(dataset.shape[::way], line)


def _keysight_channel(group: h5py.Group) -> list[Channel]:
    """A group for each channel, and in it a dataset for each segment. Floats are in volts already."""
    names = sorted(group, key=lambda name: [int(digits) for digits in re.findall(r"\d+", name)])
    found = [group[name] for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    datasets = [
        each for each in found if isinstance(each, h5py.Dataset) and _is_numeric(each) and each.ndim == 1
    ]
    if not datasets:
        return []
    about = {key: float(value.flat[0]) for key, value in _number_attributes(group).items()}
    binary.refuse_spectrum(str(np.asarray(group.attrs.get("XUnits", "")).astype(str).flat[0]))
    is_codes = datasets[0].dtype.kind != "f"
    scale_v = about.get("YInc", 1.0) if is_codes else 1.0
    middle = about.get("YReference", 0.0) if datasets[0].dtype.kind == "u" else 0.0
    return [
        Channel(
            group.name.rpartition("/")[2],
            [_Line(dataset) for dataset in datasets],
            binary.rate_of(about["XInc"]),
            scale_v,
            about.get("YOrg", 0.0) - middle * scale_v if is_codes else 0.0,
            about.get("XOrg"),
            binary.rising([float(np.ravel(each.attrs.get("SegmentedTimeTag", 0))[0]) for each in datasets]),
            rate_source='the attribute "XInc"',
            unit="V",
            unit_source="Keysight's convention",
        )
    ]
