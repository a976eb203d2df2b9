"""Any serialised R object as a tree of plain values. Nothing in it is ever run.

The format is that of "R Internals", section 1.8. A fitted model carries compiled methods, on which
the library that reads our data frames (rdata 1.1) fails, so they are passed over here.
"""

from __future__ import annotations

import codecs
import re
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.errors import DataError

HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")
MISSING_INTEGER = -(2**31)

_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _CHARACTERS, _BYTECODE = 1, 2, 4, 6, 9, 21
_POINTER, _WEAK, _RAW, _S4, _ALTERNATIVE, _REFERENCE = 22, 23, 24, 25, 238, 255
_SHARED_USE, _SHARED_DEFINITION = 243, 244
_FUNCTION, _PROMISE, _DOTS = 3, 5, 17
_LINKED = (_PAIRS, _CALL, _PROMISE, _DOTS)
_LINKED_WITH_ATTRIBUTES = (239, 240)
_BUILT_IN = (7, 8)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like
_NAMED_ENVIRONMENTS = (247, 248, 249)
_ARRAYS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8")}
_COMPLEX, _TEXT, _LISTS = 15, 16, (19, 20)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1 = 1 << 9, 1 << 10, 1 << 14


@dataclass(eq=False, slots=True)
class RObject:
    """An R value: an array, a list of strings or objects, a symbol's name, or nothing."""

    kind: str
    value: Any = None
    attributes: dict[str, RObject] = field(default_factory=dict)
    tags: list[str] | None = None  # the names in a call, a pair list or an environment

    def __bool__(self) -> bool:
        return self.kind != "null"

    def __getitem__(self, name: str) -> RObject:
        """An element, slot or field; NULL if there is none."""
        if self.kind == "function":  # a variable of its environment
            variable: RObject = self.value[name]
            return variable
        if self.kind == "s4":
            fields = self.attribute(".xData")
            # A reference class keeps a typed field behind an accessor.
            return self.attribute(name) or (fields[f".->{name}"] or fields[name])
        names = self.names
        if self.kind in ("list", "pairs", "call", "environment") and name in names:
            element: RObject = self.value[names.index(name)]
            return element
        return NULL

    def attribute(self, name: str) -> RObject:
        return self.attributes.get(name, NULL)

    @property
    def names(self) -> list[str]:
        return self.attribute("names").strings if self.tags is None else self.tags

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").strings

    @property
    def items(self) -> list[RObject]:
        return self.value if self.kind in ("list", "pairs", "call", "environment") else []

    @property
    def strings(self) -> list[str]:
        """All the text in a vector or in nested lists."""
        if self.kind == "text":
            return ["NA" if text is None else text for text in self.value]
        return [text for item in self.value for text in item.strings] if self.kind == "list" else []

    @property
    def numbers(self) -> Floats:
        """A fresh array in R's dimensions, with NaN for missing."""
        if not isinstance(self.value, np.ndarray):
            return np.empty(0)
        absent = np.isnan(self.value) if self.kind == "double" else self.value == MISSING_INTEGER
        values = np.where(absent, np.nan, self.value)
        shape = self.attribute("dim")
        return values.reshape(tuple(shape.value), order="F") if shape else values

    @property
    def named_numbers(self) -> dict[str, float]:
        return dict(zip(self.names, self.numbers.tolist(), strict=True))


NULL = RObject("null")


def unserialise(data: bytes) -> RObject:
    """The object in uncompressed `data`; for a workspace, a pair list of its objects."""
    header = HEADER.match(data)
    if not header:
        raise DataError("This is not a file from R's saveRDS().")
    body = memoryview(data)[header.end() :]
    source = _Lines(body) if header[2] == b"A" else _Binary(body, ">" if header[2] == b"X" else "<")
    try:
        return _Reader(source).whole()
    except (struct.error, ValueError, LookupError, TypeError, StopIteration, RecursionError):
        raise DataError("This R file is damaged or cut short. Save it again.") from None


class _Binary:
    def __init__(self, data: memoryview, order: str) -> None:
        self.data, self.order, self.position = data, order, 0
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
        return bytes(self.data[self.position - length : self.position])


class _Lines:
    """The format of `ascii = TRUE`: one value a line."""

    def __init__(self, data: memoryview) -> None:
        self.lines = iter(bytes(data).splitlines())

    def integer(self) -> int:
        line = next(self.lines)
        return MISSING_INTEGER if line == b"NA" else int(line)

    def array(self, code: str, count: int) -> NDArray[Any]:
        if code == "i4":
            return np.array([self.integer() for _ in range(count)], dtype=code)
        words = [next(self.lines).decode().replace("NA", "nan") for _ in range(count)]
        if code == "u1":
            return np.array([int(word, 16) for word in words], dtype=code)
        return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])

    def text(self, length: int) -> bytes:
        escaped = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], next(self.lines))
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")


class _Reader:
    def __init__(self, source: _Binary | _Lines) -> None:
        self.source, self.integer = source, source.integer
        self.seen: list[RObject] = []
        self.encoding = "utf-8"

    def whole(self) -> RObject:
        version, _, _ = self.integer(), self.integer(), self.integer()
        if version == 3:
            self.encoding = self.source.text(self._length()).decode()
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
            return _expand(self.item(), self.item(), self._attributes())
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
        try:
            return text.decode("latin-1" if flags & _LATIN1 else "utf-8")
        except UnicodeDecodeError:
            native = self.encoding if re.match("CP|ISO", self.encoding) else "cp1252"
            return text.decode(native, "replace")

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
        """Pass over a value that no model needs."""
        if code in (_POINTER, _WEAK):
            found = self._remember(RObject("other"))
            for _ in range(2 * (code == _POINTER)):
                self.item()
            return found
        if code in _BUILT_IN:
            self.source.text(self._length())
        elif code == _RAW:
            self.source.array("u1", self._length())
        elif code == _COMPLEX:
            self.source.array("f8", 2 * self._length())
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


def _expand(about: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
    """A vector that R stored in a compact form."""
    form = about.items[0].value
    if form in ("compact_intseq", "compact_realseq"):
        count, start, step = state.numbers
        limits.check_limit(int(count), limits.MATRIX_CELLS, "elements in a vector of the R file")
        values = start + step * np.arange(int(count))
        return RObject("integer" if "int" in form else "double", values, attributes)
    if form == "deferred_string":
        texts = [None if x != x else f"{x:.15g}" for x in state.items[0].numbers.ravel().tolist()]
        return RObject("text", texts, attributes)
    if form.startswith("wrap_"):
        return RObject(state.items[0].kind, state.items[0].value, attributes)
    return RObject("other", None, attributes)
