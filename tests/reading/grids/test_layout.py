"""Comments and repeated headers are left out; labels that start with # are not."""

import io
import zipfile

import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.command import main
from r2mixed.reading.messages import Remarks

pytestmark = pytest.mark.usefixtures("either_route")
ROWS = "A,1.5,7\nA,2.5,3\nB,4.1,8\nB,0.2,5\nC,3.3,1\nC,6.4,9\n"


def notes(frame):
    return " ".join(Remarks.of(frame).table)


@pytest.mark.parametrize(
    "comment",
    [
        "#A,4.0,99",
        "# G,4.0,99",
        "#Checked",
        "// A,4.0,99",
        "# wet, cold, windy",
        "#wet,cold,windy,late",
        "# second season\n#G,4.0,99",
        "g,x,y",
    ],
)
@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("form", ["{comment}\n{rows}{rows}", "{rows}{comment}\n{rows}"])
def test_a_row_that_is_not_data_is_left_out(comment, sep, form, read):
    frame = read(("g,x,y\n" + form.format(rows=ROWS, comment=comment)).replace(",", sep))
    pd.testing.assert_frame_equal(frame, read("g,x,y\n" + ROWS * 2))
    assert "left out" in notes(frame)


def test_a_commented_row_of_numbers(read):
    assert list(read("x,y\n1.5,2\n#2.5,3\n3.5,4\n4.5,1\n").x) == [1.5, 3.5, 4.5]


def test_comments_above_the_header(read):
    assert list(read("# site, year, person\n" * 30 + "g,x,y\n" + ROWS)) == ["g", "x", "y"]


@pytest.mark.parametrize(
    "labels",
    [["#1", "#2", "#3"], ["#FF0000", "red", "blue"], ["#N/A", "B", "C"], ["# 1", "# 2", "C"]],
)
def test_labels_that_start_with_the_mark_stay(labels, read):
    frame = read("g,x,y\n" + ROWS.translate(dict(zip(b"ABC", labels, strict=True))))
    assert (len(frame), notes(frame)) == (6, "")


@pytest.mark.parametrize("rows", ["#G,4.0,99\n", "#7,4.0,99\n#7,3.0,2\n"])
def test_what_may_be_a_label_stays_with_a_note(rows, read):
    frame = read("g,x,y\n" + ROWS + rows)
    assert len(frame) == 6 + rows.count("\n")
    assert "commented out" in notes(frame)


def test_a_workbook_whose_zip_headers_disagree(clean, read):
    pytest.importorskip("openpyxl")
    clean.to_excel(stream := io.BytesIO(), index=False)
    content = bytearray(stream.getvalue())
    for member in zipfile.ZipFile(stream).infolist():
        content[member.header_offset + 10] ^= 1  # the time in the local header
    pd.testing.assert_frame_equal(read(bytes(content)), clean)


@pytest.mark.parametrize("flags", [[], ["--sep", ","]])
def test_each_caller_hears_of_a_row_once(flags, tmp_path, capsys, recwarn):
    path = tmp_path / "trial.csv"
    path.write_text("g,x,y\n" + ROWS + "Summe,18,33\n")
    assert "'Summe'" in " ".join(rm.fit("y ~ x + (1 | g)", path).notes)
    assert main(["compare", str(path), "y ~ x + (1 | g)", "--measures", "r2_lr", *flags]) == 0
    assert "".join(capsys.readouterr()).count("'Summe'") == 1
    assert not [warning for warning in recwarn if "Summe" in str(warning.message)]
    with pytest.warns(UserWarning, match="'Summe'"):
        rm.read_table(path)
