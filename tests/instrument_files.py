"""Small ND2, LIF and NDTiff files, for which there is no library that writes."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np

_ND2_TYPES = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}
_ND2_MAP = b"ND2 CHUNK MAP SIGNATURE 0000001!"


def _variant(name, value):
    if isinstance(value, dict):
        return f"<{name}>{''.join(_variant(*item) for item in value.items())}</{name}>"
    return f'<{name} runtype="{_ND2_TYPES[type(value)]}" value="{value}"/>'


def write_nd2(path, pixels, loops, channels, *, compressed=False, recorded=None):
    """``pixels`` has an axis for each loop, then y, x and component. A loop is (type, values)."""
    frames = pixels.reshape(-1, *pixels.shape[-3:])[:recorded]
    height, width, components = pixels.shape[-3:]
    attributes = {
        "uiWidth": width,
        "uiHeight": height,
        "uiComp": components,
        "uiWidthBytes": frames[0, 0].nbytes,
        "uiBpcInMemory": 8 * pixels.itemsize,
        "uiBpcSignificant": 8 * pixels.itemsize,
        "uiSequenceCount": len(frames),
        "eCompression": 0 if compressed else 2,
    }
    planes = {
        f"a{index}": {
            "sDescription": name,
            "uiColor": colour,
            "pFluorescentProbe": {"m_sName": name},
            "uiCompCount": components // len(channels),
        }
        for index, (name, colour) in enumerate(channels.items())
    }
    picture = {"bCalibrated": True, "dCalibration": 0.25}
    picture["sPicturePlanes"] = {"uiCount": len(planes), "sPlaneNew": planes}
    experiment = {}
    for kind, values in reversed(loops):
        inner = {"ppNextLevelEx": {"a": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": values, **inner}
    described = {b"ImageAttributes!": attributes, b"ImageMetadataSeq|0!": picture}
    described |= {b"ImageMetadata!": experiment} if loops else {}
    chunks = {name: _variant("variant", own).encode() for name, own in described.items()}
    for index, frame in enumerate(frames):
        content = zlib.compress(frame.tobytes()) if compressed else frame.tobytes()
        chunks[b"ImageDataSeq|%d!" % index] = bytes(8) + content

    def chunk(name, content, room=4072):
        return (
            struct.pack("<IIQ", 0x0ABECEDA, room, len(content)) + name.ljust(room, b"\0") + content
        )

    body, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver2.0".ljust(64, b"\0"), 32), b""
    for name, content in chunks.items():
        index += name + struct.pack("<QQ", len(body), len(content))
        body += chunk(name, content)
    index += _ND2_MAP + struct.pack("<Q", len(body))
    Path(path).write_bytes(body + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def write_ndtiff(folder, planes, summary):
    """Each plane is (its axes, uint16 pixels). Return the path of the TIFF."""
    name, text = "a_NDTiffStack.tif", json.dumps(summary).encode().ljust(200)
    head = struct.pack("<5I", 483729, 3, 3, 2355492, len(text)) + text
    body, index = b"II*\0" + struct.pack("<I", 8 + len(head)) + head, b""
    for number, (axes, pixels) in enumerate(planes, 1):
        pixels = pixels.astype("<u2")
        (height, width), start = pixels.shape, len(body) + 2 + 9 * 12 + 4
        end = start + pixels.nbytes
        tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: start, 278: height}
        body += struct.pack("<H", 9)
        for code, value in (tags | {279: pixels.nbytes}).items():
            body += struct.pack("<HHII", code, 4, 1, value)
        body += struct.pack("<HHII", 51123, 2, len(text), 28)
        body += struct.pack("<I", end * (number < len(planes))) + pixels.tobytes()
        for field in json.dumps(axes), name:
            index += struct.pack("<I", len(field)) + field.encode()
        index += struct.pack("<IiiiiIii", start, width, height, 1, 0, 0, 0, 0)
    Path(folder, "NDTiff.index").write_bytes(index)
    Path(folder, name).write_bytes(body)
    return Path(folder, name)


def write_lif(path, series):
    """Each series is (pixels, axes, steps in metres or seconds, channels' attributes)."""
    numbers = {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "M": 10}
    elements, blocks = "", b""
    for name, (pixels, axes, steps, channels) in series.items():
        # A row may be a part of a longer one.
        stored = pixels if pixels.base is None else pixels.base
        strides = dict(zip(axes, pixels.strides, strict=True))
        dimensions = "".join(
            f'<DimensionDescription DimID="{numbers[axis]}" NumberOfElements="{length}" '
            f'Origin="0" Length="{steps.get(axis, 0) * (length - 1)}" Unit="m" BitInc="0" '
            f'BytesInc="{strides[axis]}"/>'
            for axis, length in zip(axes, pixels.shape, strict=True)
            if axis != "C"
        )
        described = "".join(
            f'<ChannelDescription DataType="0" Resolution="{8 * pixels.itemsize}" Min="0" Max="1" '
            f'NameOfMeasuredQuantity="" Unit="" IsLUTInverted="0" BitInc="0" {own} '
            f'BytesInc="{index * strides.get("C", 0)}"/>'
            for index, own in enumerate(channels)
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{described}'
            f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{stored.nbytes}" MemoryBlockID="{name}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, stored.nbytes, 0x2A, len(name))
        blocks += name.encode("utf-16-le") + np.ascontiguousarray(stored).tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project">'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    Path(path).write_bytes(head + xml.encode("utf-16-le") + blocks)
