"""How many of the models in R packages' help pages and scripts come in from a saved file.

    python -m benchmarks.census [FOLDER]

`census.R` saves the models in FOLDER, unless it has them already. One comes in if it is read, with
any check of its likelihood, and its table has a marginal R² and no measure that failed.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

import r2mixed as rm

PACKAGES = ["lme4", "lmerTest", "glmmTMB", "performance", "MuMIn", "nlme"]
GOAL = 0.95


def examine(path: Path) -> tuple[str, str]:
    """The outcome, and its cause."""
    try:
        fit = rm.read_model(path)
        table = rm.compare(fit)
        str(fit), str(table)
    except rm.R2MixedError as error:
        return "nonlinear" if "for a nonlinear" in str(error) else "refused", str(error)
    except Exception as error:
        return "raised", repr(error)
    if failed := [note for note in table.notes if re.match("The measure .* failed", note)]:
        return "raised", failed[0]
    if not np.isfinite([table["nakagawa_marginal"], table["response_marginal"]]).any():
        return "no R²", table.to_frame().set_index("key").loc["nakagawa_marginal", "note"]
    foreign = fit._fits.design.foreign
    return ("without refits", foreign) if foreign else ("whole", "")


def main(folder: Path) -> int:
    if not any(folder.glob("*.RData")):
        folder.mkdir(parents=True, exist_ok=True)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, *PACKAGES], check=True, capture_output=True)
    paths = sorted(folder.glob("*.RData"))
    rows = [examine(path) for path in tqdm(paths, disable=None)]
    found = pd.DataFrame(rows, [path.stem for path in paths], ["outcome", "cause"])
    print(pd.crosstab(found.index.str.split("-").str[0], found["outcome"]).to_markdown())
    for name, (outcome, cause) in found[~found["outcome"].isin(["whole", "nonlinear"])].iterrows():
        print(f"{name}: {outcome}. {cause[:200]}")
    taken = found["outcome"].isin(["whole", "without refits"]).sum()
    defined = (found["outcome"] != "nonlinear").sum()
    print(f"{taken} come in: {taken / len(found):.1%} of all {len(found)}, and")
    print(f"{taken / defined:.1%} of the {defined} that are linear or generalised linear")
    return int(taken / defined < GOAL or (found["outcome"] == "raised").any())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch)))
