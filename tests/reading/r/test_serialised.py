"""R's format in each of its forms, against R's own expansion of the same objects."""

import io
import random
import re
from pathlib import Path

import numpy as np
import pytest

from r2mixed.errors import DataError, R2MixedError
from r2mixed.reading import read_table
from r2mixed.reading.r.serialised import unserialise
from r2mixed.reading.sources import unpack

FILES = Path(__file__).parent / "files"
CLASSES = {
    *("compact_intseq", "compact_realseq", "deferred_string", "wrap_integer", "wrap_real"),
    *("wrap_logical", "wrap_string", "wrap_complex", "wrap_raw"),
}


def content(name):
    return unpack((FILES / f"{name}.rds").read_bytes())


def plain(item):
    values = [plain(element) for element in item.items] if item.kind == "list" else item.value
    return [item.kind, item.names, list(values)]


@pytest.mark.parametrize("release", ["4.2", "4.5"])
@pytest.mark.parametrize("form", ["compact", "compact_ascii", "compact_native"])
def test_every_compact_form_of_base_r(form, release):
    data = content(f"{form}_{release}")
    written = set(re.findall(r"(?:compact|deferred|wrap)_[a-z]+", data.decode("latin-1")))
    assert written == CLASSES | ({"wrap_list"} if release == "4.5" else set())
    ours, theirs = unserialise(data), unserialise(content(f"spelled_{release}"))
    assert ours["from_doubles"].value[:4] == [None, "NaN", "Inf", "-Inf"]
    for name in theirs.names:
        np.testing.assert_equal(plain(ours[name]), plain(theirs[name]), name)


@pytest.mark.parametrize("name", ["compact_4.5", "compact_ascii_4.5", "compact_native_4.5"])
def test_a_file_cut_anywhere_gets_one_message(name):
    data = content(name)
    for end in range(30, len(data) - 5, 53):
        with pytest.raises(DataError, match="damaged or cut short"):
            unserialise(data[:end])


def test_a_changed_byte_gives_a_frame_or_our_own_message():
    data, chance, refused = content("columns"), random.Random(1), 0
    for _ in range(300):
        changed = bytearray(data)
        changed[chance.randrange(23, len(data))] = chance.randrange(256)
        try:
            read_table(io.BytesIO(changed))
        except R2MixedError as error:
            assert "damaged or cut short" in str(error) or "no data frame" in str(error)
            refused += 1
    assert refused > 100


def test_zstd_cut_short():
    packed = (FILES / "missing_labels.rds").read_bytes()
    assert packed.startswith(b"\x28\xb5\x2f\xfd")
    with pytest.raises(DataError, match="damaged or cut short"):
        read_table(io.BytesIO(packed[:-20]))
