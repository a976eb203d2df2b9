"""What the reader decides reaches the fit."""

from pathlib import Path

import pytest

import r2mixed as rm
from r2mixed import limits
from r2mixed.reading import sizes

FORMULA = "Reaction ~ Days + (Days | Subject)"
LME4_LOGLIK = -871.8141


@pytest.mark.parametrize("through", [str, rm.read_table])
@pytest.mark.parametrize(
    "ids",
    [
        ["0" * (i % 3) + str(i // 3 + 1) for i in range(18)],
        [f"{i // 2}.1" + "0" * (i % 2) for i in range(18)],
        [str(1234567890123456700 + i) for i in range(18)],
    ],
)
def test_an_untidy_file_gives_the_fit_of_lme4(ids, through, tmp_path):
    data = rm.load_dataset("sleepstudy")
    data["Subject"] = data["Subject"].cat.rename_categories(ids)
    data["Days"] = data["Days"].map("{:02}".format)
    data["unused"] = ["12kg", "Inf", "1,234"] * 60
    path = tmp_path / "trial.csv"
    path.write_bytes(("Étude\n\n" + data.to_csv(sep=";", decimal=",")).encode("cp1252"))
    fit = rm.fit(FORMULA, through(path))
    assert fit.loglik == pytest.approx(LME4_LOGLIK, abs=1e-4)
    assert set(fit.ranef["Subject"].index) == set(ids)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs/tasks/reading.md").read_text(encoding="utf-8")
    table = page.partition("## Limits")[2].replace(",", "").split()
    stated = sorted(int(word) for word in table if word.isdecimal())
    every = {**vars(limits), **vars(sizes)}
    assert stated == sorted(value for name, value in every.items() if name.isupper())
