"""Vendors' files, built field by field from the descriptions of their formats."""

import io
import json
import struct
import tarfile

import h5py
import numpy as np

CODES = (np.arange(120) * 37 % 201 - 100).reshape(3, 40)
INTERVAL_S, START_S, SCALE_V, OFFSET_V = 2e-9, -4e-8, 0.125, 0.5
VOLTS = CODES * SCALE_V + OFFSET_V
TIMES_S = [0.0, 1e-3, 2.5e-3]


def trc(order="<", width=2, segments=1, prefix=b"", text=b""):
    samples = CODES[:segments].astype(f"{order}i{width}").tobytes()
    triggers = b"".join(struct.pack(order + "dd", time_s, START_S) for time_s in TIMES_S) * (segments > 1)
    descriptor = bytearray(b"WAVEDESC".ljust(16, b"\0") + b"LECROY_2_3".ljust(330, b"\0"))
    for at, kind, value in [
        (32, "h", width - 1),
        (34, "h", order == "<"),
        (36, "i", 346),
        (40, "i", len(text)),
        (48, "i", len(triggers)),
        (60, "i", len(samples)),
        (116, "i", 40 * segments),
        (128, "i", 40 * segments - 1),
        (136, "i", 1),
        (144, "i", segments),
        (156, "f", SCALE_V),
        (160, "f", -OFFSET_V),
        (176, "f", INTERVAL_S),
        (180, "d", START_S),
        (244, "s", b"S"),
        (344, "h", 2),
    ]:
        struct.pack_into(order + kind, descriptor, at, value)
    return prefix + descriptor + text + triggers + samples


def isf(short=False, kind=">i2", source="Ch1"):
    codes, middle = (CODES[0] + 128, 128) if "u" in kind else (CODES[0], 0)
    if kind == "text":
        encoding, curve = "ASC", ",".join(map(str, codes)).encode()
    else:
        data = codes.astype(kind).tobytes()
        encoding, curve = "BIN", f"#{len(str(len(data)))}{len(data)}".encode() + data
    fields = [
        ("BYT_N", "R", 1 if kind == "text" else kind[-1]),
        ("ENC", "DG", encoding),
        ("BN_F", "MT", {"u": "RP", "f": "FP"}.get(kind[1], "RI")),
        ("BYT_O", "R", "LSB" if kind[0] == "<" else "MSB"),
        ("WFI", "D", f'"{source}, DC coupling; 40 points"'),
        ("NR_P", "T", 40),
        ("PT_F", "MT", "Y"),
        ("XIN", "CR", INTERVAL_S),
        ("XZE", "RO", START_S + 5 * INTERVAL_S),
        ("PT_O", "FF", 5),
        ("PT_OR", "DER", "LINEAR"),
        ("YMU", "LT", SCALE_V),
        ("YOF", "F", middle),
        ("YZE", "RO", OFFSET_V),
    ]
    header = ";".join(f"{key}{'' if short else rest} {value}" for key, rest, value in fields)
    return (f":WFMP:{header};:CURV " if short else f":WFMOUTPRE:{header};:CURVE ").encode() + curve + b"\n"


def tek_wfm(version=3, order="<", kind="i2", frames=1, tail=b""):
    width = int(kind[1])
    density = "d" if version == 3 else "I"

    def axis(layout, *values):
        return struct.pack(f"{order}ddI20s32x{layout}36x{density}16x", *values, 1)

    def trigger(number):
        return struct.pack(order + "Iddi", 0, 0.5, 0.25 + TIMES_S[number], 1_700_000_000)

    curve = struct.pack(order + "10x5I", 0, 16 * width, 56 * width, 72 * width, 72 * width)
    header = struct.pack(order + "iI24xIIIi16xI8x", frames > 1, 1, frames, 1, 1, 2, 1) + bytes(
        12 if version == 1 else 14
    )
    header += 2 * axis("ii20x", SCALE_V, OFFSET_V, 0, b"V", {"i2": 0, "f4": 4, "i1": 7}[kind], 0)
    header += 2 * axis("I", INTERVAL_S, START_S, 72, b"s", 1) + bytes(24) + trigger(0) + curve
    header += b"".join(map(trigger, range(1, frames))) + curve * (frames - 1)
    samples = np.pad(CODES[:frames], ((0, 0), (16, 16)), constant_values=127).astype(order + kind).tobytes()
    start = (b"\x0f\x0f" if order == "<" else b"\xf0\xf0") + f":WFM#00{version}".encode()
    start += struct.pack(
        order + "BiBi52xIH", 4, len(header + samples) + 71, width, 78 + len(header), frames - 1, 0
    )
    return start + header + samples + bytes(8) + tail


def keysight_bin(mark=b"AG10", segments=1, labels=("1",), header_bytes=140, buffers=(1,)):
    length, body = "Q" if mark.endswith(b"03") else "I", b""
    for label in labels:
        for number in range(segments):
            start_s = -START_S if mark.startswith(b"RG") else START_S
            fields = (header_bytes, 1, len(buffers), 40, 1, 0, 0, INTERVAL_S, start_s, 2, 1, label.encode())
            body += struct.pack("<5If3d2I56x16sdI", *fields, TIMES_S[number], number + (segments > 1))[
                :header_bytes
            ]
            for kind in buffers:
                body += struct.pack(f"<IHH{length}", 8 + struct.calcsize(length), kind, 4, 160)
                body += VOLTS[number].astype("<f4").tobytes()
    return mark + struct.pack(f"<{length}I", len(body), segments * len(labels)) + body


def rohde_schwarz(kind="INT8BIT", acquisitions=1):
    """The XML and the samples."""
    values = {
        "SignalFormat": f"eRS_SIGNAL_FORMAT_{kind}",
        "Source": "eRS_SIGNAL_SOURCE_CH3_TR1",
        "MultiChannelExport": "eRS_ONOFF_OFF",
        "TraceType": "eRS_TRACE_TYPE_NORMAL",
        "RecordLength": 40,
        "SignalHardwareRecordLength": 45,
        "LeadingSettlingSamples": 3,
        "NumberOfAcquisitions": acquisitions,
        "XStart": START_S,
        "XStop": START_S + 40 * INTERVAL_S,
        "NofQuantisationLevels": 253,
        "VerticalScale": SCALE_V * 25.3,
        "VerticalPosition": 2,
        "VerticalOffset": OFFSET_V + 2 * SCALE_V * 25.3,
    }
    lines = "".join(
        f'<Prop Name="{name}" Value="{value}" StepFactor="10"/>' for name, value in values.items()
    )
    code, dtype = {"INT8BIT": (0, "i1"), "INT16BIT": (1, "<i2"), "FLOAT": (4, "<f4")}[kind]
    samples = np.pad((VOLTS if kind == "FLOAT" else CODES)[:acquisitions], ((0, 0), (3, 2))).astype(dtype)
    xml = f'<?xml version="1.0"?>\n<Database SaveItemType="Data"><Group>{lines}</Group></Database>'
    return xml.encode(), struct.pack("<II", code, 45) + samples.tobytes()


def sigmf_archive(datatype="ci16_le", dtype="<i2"):
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": 1 / INTERVAL_S, "core:version": "1.2.0"},
        "captures": [
            {"core:sample_start": 0, "core:global_index": 0},
            {"core:sample_start": 20, "core:global_index": 500},
        ],
    }
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        for ending, data in (("meta", json.dumps(meta).encode()), ("data", CODES.astype(dtype).tobytes())):
            member = tarfile.TarInfo(f"a/a.sigmf-{ending}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def keysight_h5(segments=1, is_float=False):
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["FileType/KeysightH5FileType"] = np.bytes_("Keysight Waveform")
        group = file.create_group("Waveforms/Channel 2")
        group.attrs.update(
            XInc=INTERVAL_S, XOrg=START_S, YInc=SCALE_V, YOrg=OFFSET_V, XUnits=np.bytes_("Second")
        )
        # Segment 10 sorts before segment 8 by name.
        for number, name in enumerate([" Seg8", " Seg9", " Seg10"] if segments > 1 else [""]):
            group[f"Channel 2{name}Data"] = (
                VOLTS[number].astype("f4") if is_float else CODES[number].astype("i2")
            )
            group[f"Channel 2{name}Data"].attrs["SegmentedTimeTag"] = TIMES_S[number]
    return content.getvalue()


def tektronix_h5():
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.update(Data=VOLTS[0], Spacing=[INTERVAL_S], StartTime=[START_S])
    return content.getvalue()


def matlab_73(**variables):
    """Transposed, with two dimensions at least, and with complex numbers as records."""
    with h5py.File(content := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            array = np.atleast_2d(np.array(list(map(ord, value)), "u2") if is_text else value).T
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            dataset = file.create_dataset(name.replace("__", "/"), data=array, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + content.getvalue()[128:]
