"""R's serialisation format ("R Internals", section 1.8). Nothing in a file is ever run.

The reader is our own because the library rdata (1.1) fails on the compiled methods that a fitted
model carries, and turns a missing label into the text "nan".
"""

from __future__ import annotations

import codecs
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2mixed.errors import DataError
from r2mixed.reading.r.compact import expand
from r2mixed.reading.r.objects import MISSING_DOUBLE, MISSING_INTEGER, NULL, RObject
from r2mixed.reading.sources import DAMAGED

# The formats' own letters are followed by a version, which tells them from a line of a table.
HEADER = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?(?P<format>[XAB])\r?\n"
    rb"(?=[\x00\x02\x03]|[23]\r?\n\d{6}\r?\n\d{6})"
)

_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _CHARACTERS, _BYTECODE = 1, 2, 4, 6, 9, 21
_POINTER, _WEAK, _S4, _ALTERNATIVE, _REFERENCE = 22, 23, 25, 238, 255
_SHARED_USE, _SHARED_DEFINITION = 243, 244
_FUNCTION, _PROMISE, _DOTS = 3, 5, 17
_LINKED = (_PAIRS, _CALL, _PROMISE, _DOTS)
_LINKED_WITH_ATTRIBUTES = (239, 240)
_BUILT_IN = (7, 8)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like
_NAMED_ENVIRONMENTS = (247, 248, 249)
_ARRAYS = {
    10: ("logical", "i4"),
    13: ("integer", "i4"),
    14: ("double", "f8"),
    15: ("complex", "c16"),
    24: ("raw", "u1"),
}
_TEXT, _LISTS = 16, (19, 20)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA = struct.unpack(">d", struct.pack(">II", 0x7FF80000, MISSING_DOUBLE))[0]


def unserialise(data: bytes, encoding: str | None = None) -> RObject:
    """The object in uncompressed `data`; for a workspace, a pair list of its objects.

    `encoding` is that of text which R did not mark, in place of the one that the file names.
    """
    header = HEADER.match(data)
    if not header:
        raise DataError("This is not a file from R's saveRDS().")
    order = {b"X": ">", b"B": "<"}.get(header["format"])
    source = _Binary(data, header.end(), order) if order else _Lines(data[header.end() :])
    try:
        return _Reader(source, encoding).whole()
    except (struct.error, ValueError, LookupError, TypeError, StopIteration, OverflowError):
        raise DataError(DAMAGED) from None
    except RecursionError:
        raise DataError("It holds an object that is nested too deeply to be read.") from None


class _Binary:
    def __init__(self, data: bytes, position: int, order: str) -> None:
        self.data, self.position, self.order = data, position, order
        self._integer = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        value: int = self._integer(self.data, self.position)[0]
        self.position += 4
        return value

    def array(self, code: str, count: int) -> NDArray[Any]:
        values = np.frombuffer(self.data, self.order + code, count, self.position)
        self.position += values.nbytes
        return values

    def text(self, length: int) -> bytes:
        self.position += length
        if self.position > len(self.data):
            raise ValueError("text past the end")
        return self.data[self.position - length : self.position]


class _Lines:
    """The format of `ascii = TRUE`: one value a line."""

    def __init__(self, data: bytes) -> None:
        self.lines = iter(data.splitlines())

    def integer(self) -> int:
        line = next(self.lines)
        return MISSING_INTEGER if line == b"NA" else int(line)

    def array(self, code: str, count: int) -> NDArray[Any]:
        if code == "i4":
            return np.array([self.integer() for _ in range(count)], dtype=code)
        if code == "c16":
            return self.array("f8", 2 * count).view(code)
        words = [next(self.lines).decode() for _ in range(count)]
        if code == "u1":
            return np.array([int(word, 16) for word in words], dtype=code)
        return np.array(
            [_NA if w == "NA" else float.fromhex(w) if "x" in w else float(w) for w in words]
        )

    def text(self, length: int) -> bytes:
        text = next(self.lines)
        if b"\\" in text:
            escaped = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], text)
            text = codecs.decode(escaped, "unicode_escape").encode("latin-1")
        if len(text) != length:
            raise ValueError("text of another length")
        return text


class _Reader:
    def __init__(self, source: _Binary | _Lines, encoding: str | None) -> None:
        self.source, self.integer = source, source.integer
        self.seen: list[RObject] = []
        self.encoding = encoding

    def whole(self) -> RObject:
        version, _, _ = self.integer(), self.integer(), self.integer()
        native = self.source.text(self._length()).decode() if version == 3 else "utf-8"
        self.encoding = self.encoding or native
        return self.item()

    def item(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        code = flags & 255
        if code == _REFERENCE:
            return self.seen[(flags >> 8 or self.integer()) - 1]
        if code in _CONSTANTS:
            return NULL
        if code in _LINKED or code == _FUNCTION:
            return self._linked(flags)
        if code == _SYMBOL:
            return self._remember(RObject("symbol", self._string()))
        if code == _ENVIRONMENT:
            return self._environment()
        if code in _NAMED_ENVIRONMENTS:
            self.integer()
            return self._remember(RObject("other", [self._string() for _ in range(self._length())]))
        if code == _ALTERNATIVE:
            return expand(self.item(), self.item(), self._attributes())
        found = self._vector(code) or self._opaque(code)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._attributes()
        return found

    def _remember(self, found: RObject) -> RObject:
        self.seen.append(found)
        return found

    def _length(self) -> int:
        length = self.integer()
        if length < 0:
            raise ValueError("a vector of more than 2^31 elements")
        return length

    def _string(self) -> str | None:
        flags, length = self.integer(), self.integer()
        if flags & 255 != _CHARACTERS:
            raise ValueError("not a string")
        if length < 0:
            return None
        text = self.source.text(length)
        if text.isascii():
            return text.decode()
        # R takes latin1 for Windows' superset of it. The last resort keeps labels apart.
        stated = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self.encoding
        for encoding in (stated or "utf-8", "utf-8", "cp1252"):
            try:
                return text.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return text.decode("latin-1")

    def _attributes(self) -> dict[str, RObject]:
        pairs = self.item()
        return dict(zip(pairs.names, pairs.items, strict=True))

    def _linked(self, flags: int) -> RObject:
        if flags & 255 == _FUNCTION:
            attributes = self._attributes() if flags & _HAS_ATTRIBUTES else {}
            enclosure, _arguments, _body = self.item(), self.item(), self.item()
            return RObject("function", enclosure, attributes)
        found = RObject({_PAIRS: "pairs", _CALL: "call"}.get(flags & 255, "other"), [])
        found.tags = []
        while flags & 255 in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                found.attributes = self._attributes() | found.attributes
            tag = self.item() if flags & _HAS_TAG else NULL
            found.tags.append(tag.value if tag.kind == "symbol" else "")
            found.value.append(self.item())
            flags = self.integer()
        if last := self.item(flags):
            found.tags.append("")
            found.value.append(last)
        return found

    def _environment(self) -> RObject:
        found = self._remember(RObject("environment", [], tags=[]))
        _locked, _enclosure, frame, table = self.integer(), self.item(), self.item(), self.item()
        found.tags = [name for pairs in (frame, *table.items) for name in pairs.names]
        found.value = [item for pairs in (frame, *table.items) for item in pairs.items]
        found.attributes = self._attributes()
        return found

    def _vector(self, code: int) -> RObject:
        if code in _ARRAYS:
            kind, dtype = _ARRAYS[code]
            return RObject(kind, self.source.array(dtype, self._length()))
        if code == _TEXT:
            return RObject("text", [self._string() for _ in range(self._length())])
        if code in _LISTS:
            return RObject("list", [self.item() for _ in range(self._length())])
        return NULL

    def _opaque(self, code: int) -> RObject:
        """Pass over a value that no table or model needs."""
        if code in (_POINTER, _WEAK):
            found = self._remember(RObject("other"))
            for _ in range(2 * (code == _POINTER)):
                self.item()
            return found
        if code in _BUILT_IN:
            self.source.text(self._length())
        elif code == _BYTECODE:
            self.integer()
            self._skip_bytecode()
        elif code != _S4:
            raise ValueError(f"unknown type {code}")
        return RObject("s4" if code == _S4 else "other")

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self._length()):
            code = self.integer()
            if code == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(code)

    def _skip_constant(self, code: int) -> None:
        while code in (_PAIRS, _CALL, _SHARED_DEFINITION, *_LINKED_WITH_ATTRIBUTES):
            if code == _SHARED_DEFINITION:
                _, code = self.integer(), self.integer()
            if code in _LINKED_WITH_ATTRIBUTES:
                self.item()
            self.item()
            self._skip_constant(self.integer())
            code = self.integer()
        if code == _SHARED_USE:
            self.integer()
        else:
            self.item()
