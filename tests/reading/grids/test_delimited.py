"""Each way of saving a table as text gives the frame that the clean file gives."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from r2mixed.errors import DataError
from r2mixed.reading import load_dataset, read_table, select_columns

pytestmark = pytest.mark.usefixtures("either_route")
FILES = Path(__file__).parents[1] / "files"


def same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def grouped(frame, thousands, decimal, sep):
    marks = str.maketrans({",": thousands, ".": decimal})
    return text(frame.assign(distance=[f"{x:,}".translate(marks) for x in frame.distance]), sep=sep)


def each_line(frame, form):
    return "".join(form.format(line) + "\n" for line in text(frame).splitlines())


def below_header(frame, line):
    return text(frame).replace("\n", f"\n{line}\n", 1)


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return stream.getvalue()


def notes(frame):
    return " ".join(select_columns(frame, list(frame), [])[1])


FORMS = {
    "comma": text,
    "semicolon": lambda d: text(d, sep=";"),
    "tab": lambda d: text(d, sep="\t"),
    "bar": lambda d: text(d, sep="|"),
    "space": lambda d: text(d, sep=" "),
    "aligned": lambda d: d.to_string(index=False),
    "decimal comma": lambda d: text(d, sep=";", decimal=","),
    "decimal comma, tab": lambda d: text(d, sep="\t", decimal=","),
    "decimal comma, space": lambda d: text(d, sep=" ", decimal=","),
    "decimal comma in quotes": lambda d: text(d, decimal=","),
    "thousands comma": lambda d: grouped(d, ",", ".", ","),
    "thousands point": lambda d: grouped(d, ".", ",", ";"),
    "thousands space": lambda d: grouped(d, " ", ",", ";"),
    "thousands narrow space": lambda d: grouped(d, "\u202f", ",", "\t"),
    "thousands apostrophe": lambda d: grouped(d, "'", ".", ";"),
    "sep line": lambda d: "sep=;\n" + text(d, sep=";"),
    "sep line, unusual": lambda d: "sep=:\r\n" + text(d, sep=":"),
    "CRLF": lambda d: text(d, lineterminator="\r\n"),
    "CR": lambda d: text(d, lineterminator="\r"),
    "no last line end": lambda d: text(d).rstrip(),
    "gzip": lambda d: gzip.compress(text(d).encode()),
    "bzip2": lambda d: bz2.compress(text(d).encode()),
    "xz": lambda d: lzma.compress(text(d).encode()),
    "zip": lambda d: zipped(text(d)),
    "title": lambda d: "Growth study\n" + text(d),
    "title with commas": lambda d: "Growth, by sex, at four ages, in mm\n\n" + text(d),
    "title with separators": lambda d: "Growth study;;;\n;;;\n" + text(d, sep=";", decimal=","),
    "title above tabs": lambda d: "Growth, 1964\n" + text(d, sep="\t"),
    "title above spaces": lambda d: "Growth in 27 children\n\n" + text(d, sep=" "),
    "export details": lambda d: "Exported,2024-01-31\nRows,108\n# by hand\n\n" + text(d),
    "group names": lambda d: "Measured,,Child,\n" + text(d),
    "units": lambda d: below_header(d, "mm,years,,"),
    "units in brackets": lambda d: below_header(d, "(mm),(years),(id),(sex)"),
    "blank rows": lambda d: "\n\n" + below_header(d, "  ") + "\n,,,\n,,,\n\n",
    "blank columns": lambda d: each_line(d, ",,{},,"),
    "trailing separator": lambda d: each_line(d, "{},"),
    "trailing separator in rows": lambda d: each_line(d, "{},").replace(",\n", "\n", 1),
    "trailing separator in header": lambda d: text(d).replace("\n", ",\n", 1),
    "spaces": lambda d: each_line(d, " {} ").replace(",", " , "),
    "no-break spaces": lambda d: text(d).replace(",", "\xa0,"),
    "all in quotes": lambda d: text(d, quoting=csv.QUOTE_ALL),
    "pandas' index": lambda d: text(d, index=True),
    "source below": lambda d: text(d) + "\nSource: Potthoff, Roy, 1964\n",
    "total below": lambda d: text(d) + "Total,1188,,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_frame(form, clean, read):
    same(read(FORMS[form](clean)), clean)


@pytest.mark.parametrize("columns", [["distance", "age"], ["Sex", "distance"], ["Subject", "Sex"]])
@pytest.mark.parametrize("form", ["comma", "decimal comma", "title", "blank columns", "space"])
def test_two_columns(form, columns, clean, read):
    same(read(FORMS[form](clean[columns])), clean[columns])


@pytest.mark.parametrize("name", ["write_csv.csv", "write_csv2.csv", "write_table.txt"])
def test_row_names_of_r(name):
    same(read_table(FILES / name), load_dataset("Orthodont").astype({"Subject": str, "Sex": str}))


def test_row_names_that_are_labels_become_the_index(read):
    assert list(read('"y" "x"\n"a" 1.5 2\n"b" 2.5 3\n').index) == ["a", "b"]


def test_standard_input_and_open_files(clean, monkeypatch):
    content = gzip.compress(text(clean, sep=";").encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    same(read_table("-"), clean)
    same(read_table(io.BytesIO(content)), clean)
    same(read_table(io.StringIO(text(clean))), clean)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        *[(e, "Mâle 男") for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")],
        *[
            (encoding, label)
            for encoding in ("cp1252", "mac_roman")
            for label in ("Mâle", "männlich", "garçon", "Niño", "Größe", "été", "Århus", "5 µg")
        ],
        ("cp1250", "mężczyzna"),
        ("cp1251", "Мужской"),
        ("cp932", "男の子"),
        ("gbk", "男性组"),
        ("cp949", "남성"),
    ],
)
def test_encodings(encoding, label, clean, read):
    expected = clean.replace("Male", label).rename(columns={"age": label})
    same(read(text(expected).encode(encoding)), expected)


def test_a_guessed_code_page_is_noted_and_can_be_named(read):
    content = "y,g\n1,άλφα\n2,βήτα\n".encode("cp1253")
    assert "--encoding" in notes(read(content))
    assert list(read(content, encoding="cp1253").g) == ["άλφα", "βήτα"]
    with pytest.raises(DataError, match=r"Line 2 is not utf-8.*--encoding"):
        read(content, encoding="utf-8")


def test_accents_are_one_label_however_stored(read):
    content = f"y,g\n1,é\n2,{unicodedata.normalize('NFD', 'é')}\n3,é\n4,é\n5,".encode() + b"\xe9"
    assert set(read(content).g) == {"é"}


@pytest.mark.parametrize("code", ["NA", "NaN", ".", "#N/A", "", " ", "#DIV/0!", '"NA"'])
def test_missing_codes(code, clean, read):
    clean.loc[[0, 50], ["distance", "Sex"]] = np.nan
    same(read(text(clean, na_rep="@").replace("@", code)), clean)


def test_missing_codes_of_the_user(read):
    frame = read("y;g\n1,5;a\n-999,0;?\n-999;None\n", missing=[-999, "?"])
    same(frame, pd.DataFrame({"y": [1.5, np.nan, np.nan], "g": ["a", np.nan, "None"]}))


def test_a_row_of_missing_values_is_kept_and_a_blank_one_is_not(read):
    assert len(read("y,x\n1.5,2\nNA,NA\n,\n2.5,3\n")) == 3


def test_floats_are_correctly_rounded(read, rng):
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-12, 12, size=3000)
    frame = read("y,g\n" + "".join(f"{x:.17g},a\n" for x in values))
    assert np.array_equal(frame.y, values)


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "07"],
        ["1.1", "1.10", "1.2"],
        ["1234567890123456789", "1234567890123456788", "NA"],
        ["12345678901234567890123", "12345678901234567890124", "1"],
        ["1E2", "100", "1E999"],
    ],
)
@pytest.mark.parametrize("form", ["{}", '"{}"'])
def test_ids_stay_ids_even_far_down_the_file(ids, form, read):
    cells = ["3.5" if "." in ids[0] else "3"] * 300 + ids
    frame = read("y,g\n" + "".join(f"1,{form.format(cell)}\n" for cell in cells))
    assert list(select_columns(frame[300:], [], ["g"])[0].g.fillna("NA")) == ids


@pytest.mark.parametrize("cells", ["1.1 1.10 2.25", "1,1 1,10 2,25", "01.1 001.1 02.25"])
def test_a_measurement_spelled_like_an_id_is_a_number(cells, read, value):
    frame = read("x;g\n" + "".join(f"{cell};a\n" for cell in cells.split()))
    assert list(value(frame)[0]) == [1.1, 1.1, 2.25]


def test_rounded_zeros_of_either_sign_stay_numbers(read):
    assert list(read("x,g\n-0.00,a\n0.00,a\n1.50,b\n").x) == [0, 0, 1.5]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;z\n1,234;0,5\n987;1\n", [1.234, 987]),
        ("x;z\n1.234;0,5\n987;1\n", [1234, 987]),
        ("x;z\n1,234;0.5\n987;1\n", [1234, 987]),
        ('x,z\n"1,234",a\n987,b\n', [1234, 987]),
        ('x,z\n1.234,"1,2"\n987,"3,4"\n', [1.234, 987]),
        ("x;z\n1,234;a\n2,500;b\n", [1.234, 2.5]),
        ("x\tz\n1.234\ta\n987\tb\n", [1.234, 987]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("x;z\n" + "987;0,5\n" * 300 + "1.000;1\n", [987] * 300 + [1000]),
    ],
)
def test_the_rest_of_the_file_shows_the_decimal_mark(content, expected, read, value):
    assert list(value(read(content))[0]) == expected


@pytest.mark.parametrize(("cell", "sep"), [("1,234", "\t"), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_mark_is_refused_only_when_used(cell, sep, read, value):
    content = f"x{sep}y\n{cell}{sep}1\n987{sep}2\n"
    assert list(select_columns(read(content), ["y"], ["x"])[0].x) == [cell, "987"]
    with pytest.raises(DataError, match=r"ambiguous.*decimal=.*--decimal"):
        value(read(content))
    assert value(read(content, decimal=cell[1]))[0][0] == 1.234
    assert value(read(content, decimal=",."[cell[1] == ","]))[0][0] == 1234


def test_factors_and_sep(read):
    frame = read("y:dose:g\n1:10:b\n2:9:B\n3:NA:a\n", sep=":", factors=["dose", "g"])
    assert list(frame.dose.cat.categories) == ["9", "10"]
    assert list(frame.g.cat.categories) == ["a", "b", "B"]
    assert frame.dose.isna().tolist() == [False, False, True]


def test_truth_values(read):
    frame = read("a,b,c\nTRUE,true,F\nFALSE,NA,F\n")
    assert [frame.a.dtype, frame.b.dtype, list(frame.c)] == [bool, "boolean", ["F", "F"]]


def test_labels_may_hold_separators_quotes_and_line_ends(read):
    expected = pd.DataFrame({"y": [1, 2, 3, 4], "g": ["a;b;c", 'x, "y"', "one\ntwo", "5'3\""]})
    same(read(text(expected)), expected)


def test_names_that_are_numbers_absent_or_repeated(read):
    assert list(read("id,2019,2020\na,1.5,n.d.\nb,2,3\nc,3,4\n")) == ["id", "2019", "2020"]
    frame = read("y,,g,g\n1,5,a,b\n2,5,a,b\n")
    assert list(frame) == ["y", "column_2", "g", "g"]
    assert list(select_columns(frame, ["y"], [])[0].y) == [1, 2]


def test_what_was_left_out_or_filled_in_is_noted(clean, read):
    assert "units" in notes(read(FORMS["units"](clean)))
    assert "'Total'" in notes(read(FORMS["total below"](clean)))
    assert "Check line 3" in notes(read("y,x,g\n1,2,a\n2,3\n3,4,b\n"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("y,g\n", {}, "no row of data"),
        ("1.5,2\n2.5,3\n", {}, "no column names"),
        ("y,g\n1,a\n2,b,c\n3,d\n4,e\n", {}, "Line 3 has 3 cells.*--sep"),
        ("y x g\n1 2 a\n2 b\n3 4 c\n", {}, "Line 3 has 2 cells"),
        ("y,g\n1,5,a\n1,6,b\n", {}, "one cell more"),
        ('y,g\n1,"a\n2,b\n3,c\n', {}, "quotation mark on line 2"),
        ("<html><table>", {}, "not a table"),
        (b"\x89PNG\r\n\x1a\n\x01\x02\x03", {}, "neither text"),
        (gzip.compress(b"y,g\n1,a\n" * 99, mtime=0)[:-12], {}, "cut short"),
        ("y,g\n1,a\n", {"sep": ";;"}, "one character"),
        ("y,g\n1,a\n", {"decimal": "'"}, "decimal mark"),
        ("y,g\n1,a\n", {"encoding": "klingon"}, "no encoding"),
        ("y,g\n1,a\n", {"factors": "G"}, "Did you mean 'g'"),
        ("y,g\n1,a\n", {"sheet": "One"}, "no sheets"),
    ],
)
def test_refusals(content, options, message, read):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(DataError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "remark",
    ["Flooded.\nLost traps 1, 2, 5, and 7", "Seen:\nfox,hare,deer,owl\nand more", "a\n\nb"],
)
def test_a_quoted_cell_of_several_lines(remark, clean, read):
    clean.loc[5, "Sex"] = remark
    same(read(text(clean)), clean)


def test_two_stray_quotation_marks_do_not_swallow_rows(read):
    with pytest.raises(DataError, match="quotation mark on line 3"):
        read('y,x,g\n1,2,a\n2,3,"b\n3,4,c\n4,5,d"\n5,6,e\n')


@pytest.mark.parametrize("line", [0, 1, 60])
@pytest.mark.parametrize("gap", [" ", "    ", "\t\t", " \t \t"])
def test_tabs_and_spaces_mixed(line, gap, clean, read):
    lines = text(clean, sep="\t").split("\n")
    lines[line] = lines[line].replace("\t", gap, 1)
    same(read("\n".join(lines)), clean)


def test_spaces_in_names_and_labels_between_tabs_stay(read):
    assert list(read("body mass\tg\nr1\t1.5\ta\nr2\t2.5\ta\n")) == ["body mass", "g"]
    assert list(read("g\ty\tz\na b\t1.5\t\nc\t2.5\t3\n").g) == ["a b", "c"]


def test_ids_stay_apart_beside_a_negative_one(read):
    ids = ["1.1", "1.10", "-1.2"] * 2
    assert list(read("g,y\n" + "".join(f"{cell},1\n" for cell in ids)).g) == ids
    assert list(read("x,g\n1.1,a\n1.10,a\n-1.2,b\n").x) == [1.1, 1.1, -1.2]


@pytest.mark.parametrize("code", ["N/a", "Null", "#n/a", "N.A.", "\\N"])
def test_missing_codes_among_numbers(code, read):
    assert read(f"y,g\n1.5,a\n{code},b\n2.5,a\n").y.isna().tolist() == [False, True, False]


@pytest.mark.parametrize("code", ["n/a", "na", "NULL", "None", "-", "?", "Missing", "(blank)"])
def test_a_group_that_may_mean_missing_is_noted(code, read):
    content = f"y,g\n1.5,a\n3.5,{code}\n2.5,b\n"
    chosen, (note,) = select_columns(read(content), ["y"], ["g"])
    assert chosen.g[1] == code
    assert f'missing=["{code}"]' in note
    assert select_columns(read(content, missing=code), ["y"], ["g"])[1] == ()


@pytest.mark.parametrize("labels", ["+ - +", "Na K Ca", "none low high"])
def test_levels_that_only_look_missing_get_no_note(labels, read):
    assert not notes(read("y,g\n" + "".join(f"1.5,{label}\n" for label in labels.split())))


def test_na_among_codes_of_regions_is_noted(read):
    assert "NA was read as missing" in notes(read("y,g\n1.5,EU\n2.5,NA\n3.5,AS\n"))
