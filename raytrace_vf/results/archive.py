"""Writing an ``.npz`` on all threads, where ``numpy.savez`` takes longer than tracing.

The file is a ZIP64 archive, as in sections 4.3 and 4.5.3 of PKWARE's APPNOTE.
"""

import contextlib
import io
import os
import struct
import zipfile
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from tokenize import TokenError
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from isal import isal_zlib

from raytrace_vf.compiling.threads import available_cores
from raytrace_vf.files import PathLike, replacing

# The member that marks the checkpoint of a single factor, which is no result.
FACTOR_VERSION_KEY = "factor_format_version"
# What reading a damaged archive may raise.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)
_CHUNK_BYTES = 1 << 21
_MOST_CHUNKS_AHEAD = 128  # of the one being written, so that no huge member is held twice
_SMALL_BYTES = 1 << 23  # up to here, a file is worth zlib's best: twenty times slower than ISA-L
_STORED, _DEFLATED = 0, 8
_ZIP64, _FIRST_DAY, _SEE_ZIP64 = 45, 33, 0xFFFFFFFF
_FINAL_BLOCK = b"\x03\x00"


class Member(NamedTuple):
    """An array to be stored in the archive."""

    values: np.ndarray
    dtype: Any = None  # to store it as, if another
    repetitive: bool = True  # whether it compresses well enough to repay the time


class _Chunk(NamedTuple):
    content: Any
    checksum: int
    size: int


def save_archive(path: PathLike, members: Mapping[str, Member]) -> None:
    """Write the members to a file, which replaces any earlier one only once it is whole."""
    syncs = os.path.exists(path)
    with replacing(path) as scratch, scratch.open("wb") as file:
        write_archive(file, members, available_cores(), syncs)


def write_archive(file: BinaryIO, members: Mapping[str, Member], threads: int, syncs: bool) -> None:
    """Write the members as an ``.npz``. ``syncs`` says that the caller will wait for the disk."""
    small = sum(member.values.nbytes for member in members.values()) < _SMALL_BYTES
    directory: list[bytes] = []

    def write(name: str, method: int, chunks: Iterable[_Chunk]) -> None:
        label, start, checksum, size = f"{name}.npy".encode(), file.tell(), 0, 0
        file.write(_local_header(label, method, 0, 0, 0))
        first = file.tell()
        for chunk in chunks:
            file.write(chunk.content)
            if syncs:
                _start_writeback(file)
            checksum = isal_zlib.crc32_combine(checksum, chunk.checksum, chunk.size)
            size += chunk.size
        file.write(_FINAL_BLOCK * (method == _DEFLATED))
        entry = label, method, checksum, size, file.tell() - first
        file.seek(start)
        file.write(_local_header(*entry))
        file.seek(0, os.SEEK_END)
        directory.append(_directory_entry(*entry, start))

    # The other threads compress while this one writes the members that are stored as they are.
    codec, step = (zlib, _CHUNK_BYTES // 8) if small else (isal_zlib, _CHUNK_BYTES)
    pool = ThreadPoolExecutor(threads if small else max(threads - 1, 1), "raytrace-vf")
    packed = {name: list(_parts(x, step)) for name, x in members.items() if small or x.repetitive}
    tasks = (pool.submit(_packed, part, codec) for parts in packed.values() for part in parts)

    def next_packed() -> _Chunk:
        ahead.extend(islice(tasks, 1))
        return ahead.popleft().result()

    try:
        ahead = deque(islice(tasks, _MOST_CHUNKS_AHEAD))
        for name in (name for name in members if name not in packed):
            write(name, _STORED, (_packed(part, None) for part in _parts(members[name], step)))
        for name, parts in packed.items():
            write(name, _DEFLATED, (next_packed() for _ in parts))
    finally:
        pool.shutdown(cancel_futures=True)
    file.write(_ending(directory, file.tell()))


def _parts(member: Member, step: int) -> Iterator[Member]:
    """Yield the member as an ``.npy``: its header, then parts of about ``step`` bytes."""
    values, dtype = member.values.reshape(-1), np.dtype(member.dtype or member.values.dtype)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": dtype.str, "fortran_order": False, "shape": member.values.shape}
    )
    yield Member(np.frombuffer(header.getvalue(), np.uint8))
    length = max(step // dtype.itemsize, 1)
    for first in range(0, len(values), length):
        yield Member(values[first : first + length], dtype)


def _packed(part: Member, codec: Any) -> _Chunk:
    """Checksum a part and, given a codec, compress it on its own so that parts simply join."""
    content = np.ascontiguousarray(part.values, part.dtype).view(np.uint8).data
    chunk = _Chunk(content, isal_zlib.crc32(content), len(content))
    if codec is None:
        return chunk
    packer = codec.compressobj(6 if codec is zlib else 1, zlib.DEFLATED, -zlib.MAX_WBITS)
    return chunk._replace(content=packer.compress(content) + packer.flush(codec.Z_FULL_FLUSH))


def _start_writeback(file: BinaryIO) -> None:
    """Start writing to disk while the rest is packed, instead of at the final sync."""
    if hasattr(os, "posix_fadvise") and (end := file.tell()) > _SMALL_BYTES:
        with contextlib.suppress(OSError):  # it is only advice
            os.posix_fadvise(file.fileno(), end - 2 * _CHUNK_BYTES, 0, os.POSIX_FADV_DONTNEED)


def _description(label: bytes, method: int, checksum: int, extra: bytes) -> bytes:
    """The fields that both of a member's headers have."""
    fields = _ZIP64, 0, method, 0, _FIRST_DAY, checksum, _SEE_ZIP64, _SEE_ZIP64
    return struct.pack("<5H3I2H", *fields, len(label), len(extra))


def _local_header(label: bytes, method: int, checksum: int, size: int, packed: int) -> bytes:
    extra = struct.pack("<2H2Q", 1, 16, size, packed)
    return b"PK\x03\x04" + _description(label, method, checksum, extra) + label + extra


def _directory_entry(
    label: bytes, method: int, checksum: int, size: int, packed: int, start: int
) -> bytes:
    extra = struct.pack("<2H3Q", 1, 24, size, packed, start)
    opening = struct.pack("<4sH", b"PK\x01\x02", _ZIP64)
    place = struct.pack("<3H2I", 0, 0, 0, 0, _SEE_ZIP64)
    return opening + _description(label, method, checksum, extra) + place + label + extra


def _ending(directory: list[bytes], start: int) -> bytes:
    listing = b"".join(directory)
    extent = len(directory), len(directory), len(listing)
    return (
        listing
        + struct.pack("<4sQ2H2I4Q", b"PK\x06\x06", 44, _ZIP64, _ZIP64, 0, 0, *extent, start)
        + struct.pack("<4sIQI", b"PK\x06\x07", 0, start + len(listing), 1)
        + struct.pack("<4s4H2IH", b"PK\x05\x06", 0, 0, *extent, _SEE_ZIP64, 0)
    )
