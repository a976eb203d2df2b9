"""The ids of animals, which one program writes as 7, another as 7.0 and a third as 007."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from r2mixed.arrays import Ints

_WHOLE = re.compile(r"0*([0-9]+?)(?:[.,]0{1,2})?")
_POWER = re.compile(r"[1-9](\.[0-9]+)?e\+[01][0-9]")  # as R writes 100000


def plain_id(text: str) -> str:
    """A whole number in its shortest spelling; any other text as it is."""
    if text.isdecimal() and text[0] != "0":
        return text
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    return f"{float(text):.0f}" if _POWER.fullmatch(text) else text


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
