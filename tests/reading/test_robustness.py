"""Whatever a file holds, the reader gives a frame or an R2MixedError, within bounded memory."""

import gzip
import io
import os
import random
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from r2mixed.errors import R2MixedError
from r2mixed.reading import read_table, select_columns
from r2mixed.reading.grids import delimited

ROOT = Path(__file__).parents[2]
PIECES = [
    *",,,;;\t  |\n\n\n\r\"'\\\0.-+eE0123456789abé²٣男\ufeff\x1a#",
    *["NA", "1.5", "1,234", "007", "1e999", "Inf", "TRUE", "sep=;\n", "2024-01-31", "1/2/2024"],
    *[" 25:61", "31 Jan 0001", "9" * 30, "Total", "mm", "```"],
]
CELLS = ["1", "2", "1.5", "1.50", "-0.5", "07", "", "NA", "a", '"3"', " 4", "1.234", "+1", "2 "]


def attempt(content):
    """The frame, or the message. An error caught from a library is a fault when reading text."""
    try:
        frame = read_table(io.BytesIO(content))
    except R2MixedError as error:
        assert error.__cause__ is None, content
        return str(error)
    use_each_column(frame)
    return frame


def use_each_column(frame):
    for name in frame:
        for roles in (([name], []), ([], [name])):
            try:
                chosen, _ = select_columns(frame, *roles)
            except R2MixedError:
                continue
            assert chosen.shape == (len(frame), 1)


@pytest.mark.parametrize("seed", range(3))
def test_arbitrary_text_and_bytes(seed):
    chance = random.Random(seed)
    results = []
    for _ in range(200):
        text = "".join(chance.choices(PIECES, k=chance.randrange(40)))
        results.append(attempt(text.encode(chance.choice(["utf-8", "utf-16", "cp1252"]), "ignore")))
        results.append(attempt(chance.randbytes(chance.randrange(60))))
        cells = ["".join(chance.choices(PIECES, k=chance.randrange(3))) for _ in range(4)]
        use_each_column(pd.DataFrame({"x": cells}))
    assert {type(result) for result in results} == {str, pd.DataFrame}


def test_arbitrary_tables_with_rows_that_may_not_be_data():
    chance = random.Random(0)
    words = ["Total", "Max", "n", "a Total", "#a", "# b", "{ImportId}", "Response", "1e308", "Inf"]
    for _ in range(150):
        columns = [chance.sample(CELLS + words, 3) for _ in range(chance.randrange(1, 5))]
        rows = [[chance.choice(cells) for cells in columns] for _ in range(chance.randrange(9))]
        result = attempt("\n".join(map(",".join, ["wxyz"[: len(columns)], *rows])).encode())
        assert isinstance(result, str) or len(result) > 0


@pytest.mark.parametrize("seed", range(3))
def test_both_routes_through_text_agree(seed, monkeypatch):
    chance = random.Random(seed)
    for _ in range(40):
        sep = chance.choice(",;\t")
        usual = [chance.sample(CELLS, 2) for _ in range(3)]
        rows = [[chance.choice(cells) for cells in usual] for _ in range(210)]
        rows += [chance.choices(CELLS, k=3) for _ in range(2)]
        content = "\n".join(map(sep.join, [["y", "x", "g"], *rows])).encode()
        by_row = read_table(io.BytesIO(content))
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "BULK_CHARACTERS", 0)
            in_bulk = read_table(io.BytesIO(content))
        pd.testing.assert_frame_equal(in_bulk, by_row, check_exact=True, check_dtype=False)
        assert [t.kind == "O" for t in in_bulk.dtypes] == [t.kind == "O" for t in by_row.dtypes]


@pytest.mark.parametrize("name", ["orthodont.rds", "one.RData", "orthodont.dta", "orthodont.sav"])
def test_a_file_cut_short_is_refused(name):
    content = (Path(__file__).parent / "files" / name).read_bytes()
    for share in (0.1, 0.5, 0.8):
        with pytest.raises(R2MixedError, match="Cannot read"):
            read_table(io.BytesIO(content[: int(share * len(content))]))


def archive(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as stream:
        for name, content in parts.items():
            stream.writestr(name, content)


CAPPED = """
import resource, sys
from r2mixed.errors import LimitError
from r2mixed.reading import read_table
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        read_table(path)
    except LimitError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set as on Linux")
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "bomb").write_bytes(gzip.compress(b"1,2\n" * 2_500_000) * 300)
    (tmp_path / "wide").write_text("a," * 3_000_000 + "\n1\n")
    names = ",".join(f"c{i}" for i in range(20_000))
    (tmp_path / "ragged").write_text(names + "\n" + "1,2\n" * 100_000)
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(5_000_000_000)
    corner = '<c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c>'
    archive(tmp_path / "xlsx", {"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": corner})
    repeated = (
        '<table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="1000" office:value-type="float"/>'
    )
    archive(tmp_path / "ods", {"content.xml": repeated})
    expected = {
        "bomb": "bytes once unpacked",
        "wide": "columns in the file: 3,000,001",
        "ragged": "cells in the file: 2,000,020,000",
        "huge": "bytes in the file: 5,000,000,000",
        "xlsx": "cells in a sheet: 17,179,869,184",
        "ods": "cells in a sheet: 1,000,000,000",
    }
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *expected],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=True,
    )
    for line, message in zip(run.stdout.splitlines(), expected.values(), strict=True):
        assert f"Too many {message}" in line
