"""The ids of animals, which one program writes as 7, another as 7.0 and a third as 007."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from r2mixed.arrays import Ints

_WHOLE = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
EITHER = re.compile(r"([1-9][0-9]{0,2})[.,]000")  # 7.000 is seven or seven thousand
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([ ,.'’])[0-9]{3}(\1[0-9]{3})*")
_POWER = re.compile(r"[1-9](\.[0-9]+)?e\+[01][0-9]")  # as R writes 100000
_SHEET_POWER = re.compile(r"([0-9](?:\.[0-9]+)?)E\+(0[0-9]|1[0-4])")


def plain_id(text: str) -> str:
    """A whole number in its shortest spelling; any other text with plain spaces and digits."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    if (text.isdecimal() and text[0] != "0") or EITHER.fullmatch(text):
        return text
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    # A spreadsheet rounds to the digits that it shows, so all must be there.
    shown = _SHEET_POWER.fullmatch(text)
    complete = shown and len(shown[1].replace(".", "")) > int(shown[2])
    return f"{float(text):.0f}" if complete or _POWER.fullmatch(text) else text


def find_ids(wanted: Sequence[str], known: Sequence[str]) -> Ints:
    """The place of each id among the distinct `known`, or −1.

    An id that is not there to the letter matches the only one that is the same number.
    """
    places = pd.Index(list(known), dtype=object).get_indexer(pd.Index(list(wanted), dtype=object))
    if len(absent := np.flatnonzero(places < 0)):
        numbers: dict[str, int] = {}
        for place, number in enumerate(map(plain_id, known)):
            numbers[number] = -1 if number in numbers else place
        places[absent] = [numbers.get(plain_id(wanted[j]), -1) for j in absent.tolist()]
    return np.asarray(places, dtype=np.intp)
