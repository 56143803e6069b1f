"""Files as other programs write them. Libraries do the writing wherever there is one."""

import json
import struct
import zlib

import h5py
import numpy as np
import scipy.io
import sigmf
import soundfile

from tests.recordings.scenes import pairs


def quantised(values, dtype):
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return values.astype(dtype)
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return np.rint(values.astype(float) * half + (half if dtype.kind == "u" else 0)).astype(dtype)


def sigmf_pair(stem, data, captures=(), **fields):
    """Keys are given without their "core:"."""

    def core(table):
        return {f"core:{key}": value for key, value in table.items()}

    meta = {
        "annotations": [],
        "captures": [core(capture) for capture in captures],
        "global": core({"datatype": "cf32_le", "version": "1.2.0"} | fields),
    }
    path = stem.with_name(stem.name + ".sigmf-meta")
    path.write_text(json.dumps(meta))
    stem.with_name(fields.get("dataset", stem.name + ".sigmf-data")).write_bytes(bytes(data))
    return path


def sigmf_archive(path, samples):
    recording = sigmf.fromarray(samples)
    recording.sample_rate = 20e6
    recording.tofile(path)
    return path


def riff_chunk(name, body, size=None):
    padding = b"\0" * (len(body) % 2)
    return name + struct.pack("<I", len(body) if size is None else size) + body + padding


def wav_bytes(numbers, before=b"", after=b"", size=None, riff_size=None):
    """16-bit stereo at 20 MS/s, with whatever sizes a test wants in its header."""
    form = riff_chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 20_000_000, 80_000_000, 4, 16))
    data = riff_chunk(b"data", numbers.astype("<i2").tobytes(), size)
    return riff_chunk(b"RIFF", b"WAVE" + form + before + data + after, riff_size)


def mat73(path, **variables):
    """MATLAB's layout: a text block, then HDF5 with transposed arrays and named parts."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names=["real", "imag"])
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def mat5(path, compressed=False, **variables):
    scipy.io.savemat(path, variables, do_compression=compressed)
    return path


def mat_element(kind, body, order="<"):
    if kind == 15:
        body = zlib.compress(body)
    padding = b"" if kind == 15 else bytes(-len(body) % 8)
    return struct.pack(order + "II", kind, len(body)) + body + padding


def meta_sink_header(size, seconds=0, fraction=0.0, rate=20e6):
    """The 149 bytes that describe complex floats, and no extras, spelt out tag by tag."""
    fields = {
        "version": b"\x03" + struct.pack(">i", 0),
        "rx_rate": b"\x04" + struct.pack(">d", rate),
        "rx_time": b"\x0c" + struct.pack(">IBQBd", 2, 0x0B, seconds, 0x04, fraction),
        "size": b"\x03" + struct.pack(">i", 8),
        "type": b"\x03" + struct.pack(">i", 5),
        "cplx": b"\x00",
        "strt": b"\x0b" + struct.pack(">Q", 150),
        "bytes": b"\x0b" + struct.pack(">Q", size),
    }
    entries = (
        b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + value
        for key, value in fields.items()
    )
    return b"".join(entries) + b"\x06\x06"


def sdriq(path, samples, bits=16, center=5_800_000_000):
    header = struct.pack("<IQQII", 20_000_000, center, 1_700_000_000_000, bits, 0)
    numbers = np.rint(pairs(samples).astype(float) * 2 ** (bits - 1))
    data = numbers.astype("<i2" if bits == 16 else "<i4").tobytes()
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + data)
    return path


def blue(path, samples, format_="CF", dtype="<f4", center=5.8e9):
    """Type 1000 at 20 MS/s, with the keywords after the samples."""
    order = dtype[0]
    data = quantised(pairs(samples) if format_[0] == "C" else samples, dtype).tobytes()
    body = data + bytes(-len(data) % 512)
    keywords = struct.pack(order + "ihbc4s4s", 16, 12, 4, b"A", b"roof", b"SITE")
    keywords += struct.pack(order + "ihbcd8s", 24, 16, 7, b"D", center, b"RF_FREQ")
    header = bytearray(b"BLUE" + 2 * (b"EEEI" if order == "<" else b"IEEE") + bytes(500))
    fields = (1 + len(body) // 512, len(keywords), 512, len(data), 1000, format_.encode())
    struct.pack_into(order + "iiddi2s", header, 24, *fields)
    struct.pack_into(order + "ddi", header, 256, 0, 1 / 20e6, 1)
    path.write_bytes(header + body + keywords)
    return path


def sdrangel_header(size, bits=16, rate=20_000_000):
    """Of 20, 24 or 32 bytes."""
    header = struct.pack("<IQQII", rate, 5_800_000_000, 1_530_000_000, bits, 0)
    return (header + struct.pack("<I", zlib.crc32(header)))[:size]


def kiwi_wav(path, samples, times=None):
    """A chunk of GPS time, in nanoseconds of the week, before each 512 samples."""
    numbers, chunks = quantised(pairs(samples), "<i2"), []
    for n, at in enumerate(range(0, len(numbers), 512)):
        time = 10**12 + 50 * at if times is None else int(times[n])
        chunks.append(riff_chunk(b"kiwi", struct.pack("<BBII", 0, 0, *divmod(time, 10**9))))
        chunks.append(riff_chunk(b"data", numbers[at : at + 512].tobytes()))
    form = wav_bytes(np.empty(0))[12:36]
    path.write_bytes(riff_chunk(b"RIFF", b"WAVE" + form + b"".join(chunks)))
    return path


def xml_headed(path, samples, dtype="<i2", size=2048, offset=True, parts="IQ"):
    order = "MSB" if dtype[0] == ">" else "LSB"
    header = f"""<?xml version="1.0" encoding="utf-8"?>
<SDR><Sample><Samplerate Unit="Hz" Value="20000000"/>
<Channels Container="{np.dtype(dtype).name}" Ordering="{order}">
<Channel Value="{parts[0]}"/><Channel Value="{parts[1]}"/></Channels></Sample>
<Datablocks><Datablock Number="1" {f'Offset="{size}"' * offset}>
<Frequency Unit="kHz" Value="5800000"/></Datablock></Datablocks></SDR>
"""
    numbers = quantised(pairs(samples), dtype)[:, :: 1 if parts == "IQ" else -1]
    path.write_bytes(header.encode().ljust(size, b"\0") + numbers.tobytes())
    return path


def _scope_csv(path, samples):
    table = np.c_[np.arange(samples.size) / 20e6, pairs(samples)]
    np.savetxt(path, table, "%+.8E", ",", header="x-axis,1,2\nsecond,Volt,Volt", comments="")


def _old_sdriq(path, samples):
    path.write_bytes(sdrangel_header(24) + quantised(pairs(samples), "<i2").tobytes())


def _raw(dtype, gain=1.0):
    return lambda path, samples: quantised(pairs(samples) * gain, dtype).tofile(path)


def _wav(subtype, container="WAV"):
    return lambda path, samples: soundfile.write(
        path, pairs(samples), 20_000_000, subtype, format=container
    )


def _sigmf(datatype, dtype):
    return lambda path, samples: sigmf_pair(
        path.with_suffix(""), quantised(pairs(samples), dtype).tobytes(), datatype=datatype
    )


def _meta_sink(path, samples):
    with path.open("wb") as file:
        for at in range(0, samples.size, 5000):
            part = samples[at : at + 5000]
            file.write(meta_sink_header(part.nbytes, 7, at / 20e6) + part.tobytes())


#: A file's name, how to write complex samples at 20 MS/s to it, and its step of quantisation.
EVERY_FORMAT = {
    "x.cf32": (_raw("<f4"), 0),
    "x.cf64": (_raw("<f8"), 0),
    "x.cs32": (_raw("<i4"), 2**-24),
    "x.cs16": (_raw("<i2"), 2**-15),
    "x.cu16": (_raw("<u2"), 2**-15),
    "x.sc16q11": (_raw("<i2", 1 / 16), 2**-11),
    "x.cs8": (_raw("i1"), 2**-7),
    "x.cu8": (lambda path, x: np.rint(pairs(x) * 128 + 127.5).astype("u1").tofile(path), 2**-7),
    "8.wav": (_wav("PCM_U8"), 2**-7),
    "16.wav": (_wav("PCM_16"), 2**-15),
    "24.wav": (_wav("PCM_24"), 2**-23),
    "32.wav": (_wav("PCM_32"), 2**-24),
    "float.wav": (_wav("FLOAT"), 0),
    "double.wav": (_wav("DOUBLE"), 0),
    "extensible.wav": (_wav("PCM_24", "WAVEX"), 2**-23),
    "rf64.wav": (_wav("PCM_16", "RF64"), 2**-15),
    "x.w64": (_wav("FLOAT", "W64"), 0),
    "x.aiff": (_wav("PCM_16", "AIFF"), 2**-15),
    "x.caf": (_wav("PCM_24", "CAF"), 2**-23),
    "x.au": (_wav("PCM_S8", "AU"), 2**-7),
    "16.sdriq": (sdriq, 2**-15),
    "24.sdriq": (lambda path, samples: sdriq(path, samples, 24), 2**-23),
    "blue.tmp": (blue, 0),
    "blue.prm": (lambda path, samples: blue(path, samples, "CI", ">i2"), 2**-15),
    "float.sigmf-meta": (_sigmf("cf32_le", "<f4"), 0),
    "short.sigmf-meta": (_sigmf("ci16_be", ">i2"), 2**-15),
    "tar.sigmf": (sigmf_archive, 0),
    "gz.sigmf.gz": (sigmf_archive, 0),
    "xz.sigmf.xz": (sigmf_archive, 0),
    "zip.sigmf.zip": (sigmf_archive, 0),
    "meta_sink.dat": (_meta_sink, 0),
    "old.sdriq": (_old_sdriq, 2**-15),
    "kiwi.wav": (kiwi_wav, 2**-15),
    "x.uff": (xml_headed, 2**-15),
    "scope.csv": (_scope_csv, 0),
    "x.npy": (np.save, 0),
    "iq.npz": (lambda path, x: np.savez_compressed(path, i=x.real, q=x.imag, fs=20e6, s="x"), 0),
    "iq.mat": (lambda path, x: mat5(path, rxQ=x.imag, rxI=x.real, t=np.arange(x.size)), 0),
    "5.mat": (lambda path, samples: mat5(path, rx=samples), 0),
    "7.mat": (lambda path, samples: mat5(path, True, rx=samples.astype(complex)), 0),
    "73.mat": (lambda path, samples: mat73(path, rx=samples), 0),
}
