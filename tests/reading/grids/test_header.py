"""The header is found, and the rows that belong to it are not taken for data."""

import pytest

from r2mixed.errors import DataError
from r2mixed.reading import select_columns

pytestmark = pytest.mark.usefixtures("either_route")
ANSWERS = "".join(f"{101 + i},R_{i},{'AB'[i % 2]},{i % 5},{i % 3}\n" for i in range(12))
QUESTIONS = 'Progress,Response ID,Which team?,"Stressed, tired?\nSay so.",Hours of sleep\n'
IMPORT_IDS = ",".join(['"{""ImportId"":""QID1"",""timeZone"":""Z""}"'] * 5) + "\n"


def notes(frame):
    return " ".join(select_columns(frame, [], [])[1])


@pytest.mark.parametrize(
    "extra", [QUESTIONS, QUESTIONS + IMPORT_IDS, IMPORT_IDS, "number,text,text,number,number\n"]
)
@pytest.mark.parametrize("rows", [4, 12])
def test_descriptions_below_the_header(extra, rows, read):
    frame = read("Progress,Id,team,Q1,Q2\n" + extra + "".join(ANSWERS.splitlines(True)[:rows]))
    assert list(frame) == ["Progress", "Id", "team", "Q1", "Q2"]
    assert list(frame.Q1) == [i % 5 for i in range(rows)]
    assert "left out" in notes(frame)


@pytest.mark.parametrize("items", [2, 9])
def test_surveymonkey_names_the_items_of_a_matrix_in_its_second_row(items, read):
    labels = [f"Item {letter}" for letter in "abcdefghi"[:items]]
    head = f"Respondent ID,IP,Team?,Rate these{',' * (items - 1)}\n,,Response,{','.join(labels)}\n"
    frame = read(head + ANSWERS.replace("\n", ",1" * (items - 2) + "\n"))
    assert list(frame) == ["Respondent ID", "IP", "Team?", *labels]
    assert list(frame["Item b"]) == [i % 3 for i in range(12)]


@pytest.mark.parametrize("first", ["A,dead,lost", "A,n.d.,n.d.", "Z,<0.5,<0.1", "Z,?,?"])
def test_a_first_row_without_numbers_is_still_data(first, read):
    assert len(read(f"g,x,y\n{first}\n" + "A,1.5,2\nB,2.5,3\n" * 4)) == 9


@pytest.mark.parametrize("title", ["", "Field trial\n", "Field trial,,,,\n"])
@pytest.mark.parametrize("cells", ["ok,dry", "1,2", "ok,2"])
def test_a_header_that_leaves_many_columns_unnamed(title, cells, read):
    rows = "".join(f"{'AB'[i % 2]},low,{i}.5,{cells}\n" for i in range(8))
    frame = read(f"{title}plot,treat,mass,,\n{rows}")
    assert list(frame) == ["plot", "treat", "mass", "column_4", "column_5"]
    assert len(frame) == 8


@pytest.mark.parametrize("title", ["", "Field trial\n"])
@pytest.mark.parametrize("labels", ["A A B B A", "P1 P2 P3 P4 P10", "2024-01-31 2024-02-01 " * 2])
@pytest.mark.parametrize("first", ["5.4,7", "NA,7"])
def test_a_table_without_a_header_is_refused(title, labels, first, read):
    one, *others = labels.split()
    with pytest.raises(DataError, match="no column names"):
        read(f"{title}{one},{first}\n" + "".join(f"{label},1.5,2\n" for label in others))


def test_a_header_that_may_be_data_is_noted_and_one_of_years_is_not(read):
    rows = "Bob,1.5,2\nCy,2.5,4\nDi,3.5,1\n"
    frame = read("Ann,5.4,7\n" + rows)
    assert "taken for the header" in notes(frame)
    with pytest.raises(DataError, match=r"no column 'y'.*taken for the header"):
        select_columns(frame, ["y"], [])
    assert not notes(read("name,2019,2020\n" + rows))


def test_qualtrics_names_that_repeat(read):
    assert list(read("Progress,Id,team,Q1,Q1\n" + QUESTIONS + IMPORT_IDS + ANSWERS))[2] == "team"


def test_the_lower_of_two_rows_names_all_columns(read):
    assert list(read(",Before,After\ng,x,y\n" + "A,1.5,2\nB,2.5,3\n" * 4)) == ["g", "x", "y"]


def test_a_header_as_numpy_writes_it(read):
    assert list(read("# g x y\n" + "1 1.5 2\n2 2.5 3\n" * 4)) == ["g", "x", "y"]


def test_a_missing_code_in_the_first_row_is_no_description(read):
    assert len(read("g,y\nZ,not weighed\n" + "A,1.5\nB,2.5\n" * 4, missing="not weighed")) == 9
