"""What a formula brings along from a PDF, a word processor, a script or Python."""

import re
import unicodedata
from collections.abc import Collection

from r2mixed import limits

_LOOKALIKES = {
    "~": "\u223c\u02dc\u223d\u301c\u2053",
    "|": "\u2223\u2502\u00a6\u01c0\u23d0\u2758",
    "||": "\u2016\u2225",
    "-": "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63",
    "*": "\u00d7\u2217\u22c5\u00b7\u2715\u204e",
    "/": "\u2044\u2215\u00f7",
    "^": "\u02c6",
    ":": "\u2236\ua789",
    "<=": "\u2264\u2a7d",
    ">=": "\u2265\u2a7e",
    "!=": "\u2260",
    " ": "\u00a0\u2007\u2009\u202f\u3000",
    "": "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\u2061\ufeff",
}
_SIGNS = {ord(sign): plain for plain, signs in _LOOKALIKES.items() for sign in signs}
# Full-width forms, ligatures, and the italic letters of an equation editor.
_VARIANTS = "[\uff01-\uff5e\ufb00-\ufb06\u210e\U0001d400-\U0001d7ff]"
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u00ab\u00bb\uff02", "\u2018\u2019\u201a\uff07"
_QUOTES = f"\"'{_DOUBLE}{_SINGLE}"
_PIECES = rf"""(?P<name>`(?:[^`\\]|\\.)+`|\u2018[^{_SINGLE}']+\u2018)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<curly>[{_DOUBLE}"][^{_DOUBLE}"]*[{_DOUBLE}"]|[{_SINGLE}'][^{_SINGLE}']*[{_SINGLE}'])
    |(?P<comment>[#\uff03][^\r\n]*)
    |(?P<tilde>\s\u0303)
    |."""

_SAME = "log log2 log10 log1p exp expm1 sqrt abs sign floor trunc round mean median min max sum"
_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY = {
    **{name: name for name in (*_SAME.split(), *_ANGLES)},
    **{f"{prefix}{name}": f"a{name}" for name in _ANGLES for prefix in ("a", "arc")},
    **{name: f"np.{name}" for name in ("power", "square", "clip", "std", "var")},
    **{"absolute": "abs", "fabs": "abs", "ceil": "ceiling", "around": "round", "pow": "np.power"},
    **{"minimum": "pmin", "maximum": "pmax", "where": "ifelse", "isnan": "is.na"},
}
# Other spellings of listed functions.
SYNONYMS = {
    **{f"{module}.{name}": ours for name, ours in _NUMPY.items() for module in ("np", "numpy")},
    **{"boot::logit": "qlogis", "boot::inv.logit": "plogis", "inv.logit": "plogis"},
}
_CONTRASTS = {
    **{name.lower(): name for name in ("treatment", "sum", "helmert", "sdif", "poly", "SAS")},
    **{"diff": "sdif", "polynomial": "poly"},
}


def contrast_kind(name: str) -> str | None:
    """The kind of contrasts that a name such as `contr.sum` or `Sum` stands for, if any."""
    return _CONTRASTS.get(name.rpartition("::")[2].removeprefix("contr.").lower())


def plain_text(text: str, columns: Collection[str] = ()) -> str:
    """The text without comments and with a keyboard's signs, except in strings and `columns`."""
    limits.check_limit(len(text), limits.FORMULA_CHARACTERS, "characters in the formula")
    if has_tilde(text) and (
        whole := re.fullmatch(rf"\s*[{_QUOTES}](.*)[{_QUOTES}]\s*", text, re.S)
    ):
        text = whole[1]  # pasted with the quotation marks round it
    if not _unusual(text):
        return text
    own = [name for name in columns if name in text and re.match(r"\w", name) and _unusual(name)]
    choices = "|".join(map(re.escape, sorted(own, key=len, reverse=True))) or "(?!)"

    def rewrite(piece: re.Match[str]) -> str:
        found, inner = piece[0], piece[0][1:-1]
        if piece.lastgroup == "column":
            return quote(found, "`")
        if piece.lastgroup == "name":
            respelt = inner not in columns and _signs(inner) in columns
            return f"`{_signs(inner) if respelt else inner}`"
        if piece.lastgroup == "curly":
            return quote(inner, '"')
        return {"string": found, "comment": "", "tilde": " ~"}.get(
            piece.lastgroup or "", _signs(found)
        )

    pattern = rf"(?P<column>(?<![\w.])(?:{choices})(?![\w.]))|{_PIECES}"
    plain = re.sub(pattern, rewrite, text, flags=re.VERBOSE | re.DOTALL)
    return text if plain == text else plain.strip()


def has_tilde(text: str) -> bool:
    """Whether the text looks like a formula."""
    return "~" in _signs(text) or " \u0303" in text


def _unusual(text: str) -> bool:
    return _signs(text) != text or bool(re.search(f"[#$\u0303{_DOUBLE}{_SINGLE}]", text))


def _signs(text: str) -> str:
    return re.sub(_VARIANTS, lambda sign: unicodedata.normalize("NFKC", sign[0]), text).translate(
        _SIGNS
    )


def quote(text: str, mark: str) -> str:
    """A name in backticks or a string in quotation marks, with R's escapes."""
    escapes = str.maketrans(
        {"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r", mark: "\\" + mark}
    )
    return mark + text.translate(escapes) + mark
