"""Totals, means and the like are left out, and rows of data never are."""

import io

import numpy as np
import pandas as pd
import pytest

from r2mixed.reading import dataset_names, load_dataset
from r2mixed.reading.messages import Remarks


@pytest.fixture
def plots(rng):
    x = rng.uniform(0, 9, 24).round(1)
    y = (x + np.repeat(rng.normal(3, 3, 6), 4) + rng.normal(size=24)).round(2)
    return pd.DataFrame({"g": np.repeat(list("ABCDEF"), 4), "x": x, "y": y})


def summary(rows, statistic, label, decimals=2):
    numbers = rows.select_dtypes("number").agg(statistic).round(decimals)
    return pd.DataFrame([{"g": label, **numbers}])


def text(*parts, **options):
    return pd.concat([part.astype(object) for part in parts]).to_csv(index=False, **options)


def notes(frame):
    return " ".join(Remarks.of(frame).table)


def check(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)
    assert "left out" in notes(frame)
    assert "kept" not in notes(frame)


@pytest.mark.parametrize(
    "label",
    ["Summe", "Total général", "RAZEM:", "Итого", "Genel Toplam", "合计", "총합계", "kaikki", ""],
)
@pytest.mark.parametrize("decimals", [0, 2])
def test_a_total_at_the_foot(label, decimals, plots, read):
    check(read(text(plots, summary(plots, "sum", label, decimals), sep=";")), plots)


@pytest.mark.parametrize("statistic", ["sum", "mean", "std", "var", "sem"])
@pytest.mark.parametrize("label", ["Mittelwert", "whatever", ""])
def test_one_statistic_at_the_top_or_foot(statistic, label, plots, read):
    row = summary(plots, statistic, label, 3)
    check(read(text(plots, row)), plots)
    check(read(text(row, plots)), plots)


@pytest.mark.parametrize(
    "labels", [["n", "Min", "Max", "Médiane", "Moyenne", "SD"], list("uvwxyz"), [""] * 6]
)
def test_a_block_of_statistics(labels, plots, read):
    statistics = ["count", "min", "max", "median", "mean", "std"]
    rows = [summary(plots, *pair) for pair in zip(statistics, labels, strict=True)]
    check(read(text(plots, *rows)), plots)


@pytest.mark.parametrize(
    "labels",
    [
        *[{"sum": label} for label in ("{} Total", "{}汇总", "{} etc", "etc", "", "{}")],
        *[{"mean": label} for label in ("Mittelwert {}", "etc", "", "{}")],
        *[{"mean": a, "std": b} for a, b in (("{} Media", "{} SD"), ("u", "v"), ("", ""))],
    ],
    ids=str,
)
def test_subtotals_and_their_total(labels, plots, read):
    parts = []
    for name, rows in plots.groupby("g"):
        parts += [rows, *(summary(rows, s, label.format(name)) for s, label in labels.items())]
    parts += [summary(plots, s, label.format("All")) for s, label in labels.items()]
    check(read(text(*parts)), plots)


def test_nested_subtotals_above_their_groups(plots, read):
    parts = []
    for half in (plots[:12], plots[12:]):
        for name, rows in half.groupby("g"):
            parts += [summary(rows, "sum", f"{name} Total"), rows]
        parts.append(summary(half, "sum", "Zwischensumme"))
    check(read(text(*parts)), plots)


def test_the_subtotal_of_one_group_alone(plots, read):
    check(read(text(plots[:12], summary(plots[8:12], "sum", ""), plots[12:])), plots)


def test_the_means_of_groups_under_their_own_labels(plots, read):
    check(read(text(plots, plots.groupby("g", as_index=False).mean().round(3))), plots)


def test_the_means_of_groups_below_shuffled_rows(plots, read):
    plots = plots.sample(frac=1, random_state=1, ignore_index=True)
    means = [summary(rows, "mean", f"Mean {name}") for name, rows in plots.groupby("g")]
    check(read(text(plots, *means)), plots)


def test_a_total_of_numbers_that_were_rounded_afterwards(plots, read):
    shown = plots.round(1)
    check(read(text(shown, summary(plots, "sum", "", 1))), shown)


@pytest.mark.usefixtures("either_route")
def test_a_label_among_numbers_or_in_a_column_of_its_own(plots, read):
    numbered = plots.assign(g=np.repeat(np.arange(6), 4))
    check(read(text(numbered, summary(plots, "mean", "etc"))), numbered)
    check(read(text(numbered, summary(plots, "sum", None))), numbered)
    beside = summary(plots, "mean", None).assign(**{"": "Mean"})
    check(read(text(plots, beside)), plots)


@pytest.mark.usefixtures("either_route")
def test_a_sum_and_a_mean_in_one_row(plots, read):
    row = pd.DataFrame({"g": [""], "x": plots.x.mean().round(2), "y": plots.y.sum().round(2)})
    check(read(text(plots, row)), plots)


def test_a_total_that_is_out_of_date(plots, read):
    check(read(text(plots) + "Totaal,300,400\n"), plots)


def test_a_long_table(rng, read):
    data = pd.DataFrame({"g": rng.choice(list("ABC"), 6000), "y": rng.normal(9, 2, 6000).round(2)})
    check(read(text(data, summary(data, "mean", "", 5), summary(data, "std", "", 5))), data)


def test_a_workbook(plots, read):
    pytest.importorskip("openpyxl")
    rows = [plots, summary(plots, "mean", "平均", 15), summary(plots, "std", None, 15)]
    pd.concat(rows).to_excel(stream := io.BytesIO(), index=False)
    check(read(stream.getvalue()), plots)


@pytest.mark.parametrize("label", ["Total", "Mean", "Max", "N", "Total P"])
@pytest.mark.parametrize("group", ["A", "C", "F"])
def test_a_group_with_the_name_of_a_statistic_stays(label, group, plots, read):
    data = plots.replace(group, label)
    pd.testing.assert_frame_equal(frame := read(text(data)), data)
    assert not notes(frame)


def test_a_person_called_max_stays_above_a_total(plots, read):
    people = plots.assign(g=[*(f"Ann {letter}" for letter in "abcdefghijklmnopqrstuvw"), "Max"])
    check(read(text(people, summary(people, "sum", "Total"))), people)


def test_what_may_be_either_stays_with_a_note(plots, read):
    level = plots.groupby(plots.index % 4)[["x", "y"]].sum().round(2).assign(g="Total")
    for rows in (
        summary(plots, "mean", "F", 4),
        pd.DataFrame({"g": ["Total"], "x": 8.5, "y": 2.0}),
        pd.DataFrame({"g": [""], "x": 300, "y": 400}),
        level,
    ):
        frame = read(text(plots, rows))
        assert len(frame) == 24 + len(rows)
        assert "kept as data" in notes(frame)


def test_chance_agreement_in_small_whole_numbers(rng, read):
    for _ in range(25):
        data = pd.DataFrame({"g": np.repeat(list("ABCDE"), 4), "dose": [10, 20, 30, 60] * 5})
        data = data.assign(t=[-1, 1, 0, 0] * 5, y=rng.integers(1, 4, 20), z=rng.poisson(1, 20))
        assert len(read(text(data))) == 20


@pytest.mark.parametrize("name", dataset_names())
def test_real_tables_lose_nothing(name, read):
    data = load_dataset(name)
    frame = read(text(data))
    assert (len(frame), notes(frame)) == (len(data), "")
