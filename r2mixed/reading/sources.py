"""The bytes of a file, a stream or standard input, unpacked within bounds."""

import io
import os
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from r2mixed.errors import DataError, LimitError, R2MixedError
from r2mixed.limits import check_limit
from r2mixed.reading import sizes
from r2mixed.reading.messages import quoted

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

DAMAGED = "It is damaged or cut short. Save or copy it again."

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_COMPRESSION = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY&SY",
    "lzma": rb"\xfd7zXZ\x00",
    _ZSTD: rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CHUNK = 1 << 22
_ADVICE = "If the file is sound, unpack it first or save it as CSV."


def source_name(source: Source) -> str:
    """What messages call the source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    return "the stream"


def read_bytes(source: Source) -> bytes:
    """Everything in `source`; a stream of text is given as UTF-8 with its mark."""
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source).expanduser())
    if not hasattr(source, "read"):
        raise DataError(f"Give a path or an open file, not a {type(source).__name__}.")
    content = source.read()
    return (
        content.removeprefix("\ufeff").encode("utf-8-sig") if isinstance(content, str) else content
    )


def unpack(data: bytes) -> bytes:
    """The content of gzip, bzip2, xz or zstd data, or of a zip archive of one file; else `data`."""
    limit = sizes.unpacked_limit(len(data))
    modules = [import_module(name) for name, mark in _COMPRESSION.items() if re.match(mark, data)]
    try:
        for module in modules:
            with module.open(io.BytesIO(data)) as stream:
                data = _read_within(stream, limit)
        return _unzip(data, limit) if data.startswith(b"PK\x03\x04") else data
    except (R2MixedError, MemoryError, RuntimeError):  # the last for a password or a zip method
        raise
    except Exception as error:  # each format has errors of its own
        raise DataError(DAMAGED) from error


def _read_file(path: Path) -> bytes:
    if path.is_dir():
        raise DataError("This is a folder, not a data file.")
    check_limit(path.stat().st_size, sizes.FILE_BYTES, "bytes in the file")
    return path.read_bytes()


def _read_within(stream: Any, limit: int) -> bytes:
    """Measure the stream before holding any of it."""
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        if size > limit:
            raise LimitError(
                f"Too many bytes once unpacked: at least {size:,}, and the limit for a "
                f"compressed file of this size is {limit:,}. {_ADVICE}"
            )
    stream.seek(0)
    return bytes(stream.read(size))


def _unzip(data: bytes, limit: int) -> bytes:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_limit(sum(m.file_size for m in members), limit, "bytes once unpacked", _ADVICE)
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return data
        files = [m for m in members if not m.is_dir() and not m.filename.startswith("__MACOSX")]
        if len(files) != 1:
            raise DataError(
                "This zip archive is neither a workbook nor a single data file: it holds "
                f"{quoted(m.filename for m in files) or 'nothing'}. Unpack the file that you need."
            )
        with archive.open(files[0]) as stream:
            content = _read_within(stream, limit)
    if content.startswith(b"PK\x03\x04"):
        raise DataError("This zip archive holds a workbook or another archive. Unpack it first.")
    return content
