"""Bytes to text, by the file's mark where it has one and by its letters where it has none."""

import codecs
import re
from itertools import pairwise

from r2mixed.errors import DataError
from r2mixed.reading.messages import Remarks, option, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Latin-script data most often holds beyond ASCII, by code page, likeliest first.
_WESTERN = "àáâãäåæçèéêëíîïñóôõöøúüßœ"
_LATIN = {"cp1252": _WESTERN, "mac_roman": _WESTERN, "cp1250": "áäéíóôöúüýąćčďęěłńňőřśšťůűźżžăşţ"}
_SYMBOLS = "°µ²³±×€£–—’“”\xa0"
_ALPHABETS = ["cp1251", "mac_cyrillic", "cp1253", "cp1255", "cp1256"]
_EAST_ASIAN = ["gb18030", "cp932", "cp950", "cp874"]
_SAMPLE = 1 << 20
_ENOUGH = 60  # bytes beyond ASCII, for a statistical detector


def decode(data: bytes, encoding: str | None, remarks: Remarks) -> str:
    """The text in `data`, with line feeds for line ends."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:4096])
    text = _decode_as(data, encoding) if encoding else _guess(data, remarks)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    head = text[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", head)) > len(head) / 50:
        raise DataError(
            "This is neither text nor a format that can be read (xlsx, xls, ods, sav, dta, "
            f"sas7bdat, rds, RData, Parquet). If it is text, give {option('encoding', 'NAME')}."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "") if "\0" in text else text


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise DataError(
            f"There is no encoding {quote(encoding)}. Common ones are utf-8, utf-16, cp1252 "
            "(Windows) and mac_roman."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line} is not {encoding} text. Name the file's encoding with "
            f"{option('encoding', 'NAME')}."
        ) from None


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 6 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(data: bytes, remarks: Remarks) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    invalid = len(data) - len(data.decode(errors="ignore").encode())
    if len(data) - len(text) > 3 * invalid:
        name = "UTF-8 with a few cp1252 characters"
        text = text.translate({0xDC00 + b: _character(b, "cp1252") for b in range(128, 256)})
    else:
        name = _code_page(data)
        text = _decode_as(data, name)
    remarks.table.append(
        f"The file is not UTF-8 and was read as {name}. If names or labels look wrong, give "
        f"{option('encoding', 'NAME')}."
    )
    return text


def _character(byte: int, encoding: str) -> str:
    return bytes([byte]).decode(encoding, errors="ignore") or chr(byte)


def _code_page(data: bytes) -> str:
    """The likeliest code page, judged on the distinct cells that are not ASCII."""
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    cells = dict.fromkeys(cell for cell in re.split(rb'[,;\t\n"]', lines) if not cell.isascii())
    sample = b" ".join(cells)
    high = sum(byte > 127 for byte in sample)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\x80-\xff]{2}\B", sample)))
    if in_runs > high / 2 and (name := _other_script(data, sample, high)):
        return name
    usable = [name for name in _LATIN if _decodes(data, name)]
    return max(usable, key=lambda name: _plausibility(sample.decode(name), _LATIN[name]))


def _other_script(data: bytes, sample: bytes, high: int) -> str | None:
    from charset_normalizer import from_bytes

    # The byte ranges of small letters and of Hangul decide where a detector has too little text.
    if sum(byte >= 0xE0 for byte in sample) > 0.6 * high:
        names = _ALPHABETS
    elif 2 * len(re.findall(rb"[\xb0-\xc8][\xa1-\xfe]", sample)) == high:
        names = ["cp949", *_EAST_ASIAN]
    elif re.search(rb"[\x81-\x9f]", sample):  # the lead bytes of kana and common kanji
        names = ["cp932", *_EAST_ASIAN, *_ALPHABETS]
    else:
        names = [*_EAST_ASIAN, *_ALPHABETS]
    names = [name for name in names if _decodes(data, name)]
    if not names:
        return None
    best = from_bytes(sample, cp_isolation=names).best() if high > _ENOUGH else None
    return best.encoding if best and best.encoding in names else names[0]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _plausibility(text: str, letters: str) -> int:
    """Higher for usual letters in usual places; general detectors misjudge a few short labels."""
    score = 0
    for before, character in pairwise(" " + text):
        if character.isascii():
            continue
        if character in _SYMBOLS:
            score += 1 if before.isalpha() and character not in "²³’" else 3
        elif character.lower() in letters and not (character.isupper() and before.islower()):
            score += 3 if character.islower() and character not in "šžœ" else 2
    return score
