"""An ordinal model as clmm shows it: with thresholds, which take the place of the intercept."""

from itertools import pairwise

import numpy as np
import pandas as pd

from r2mixed.design import INTERCEPT, Design
from r2mixed.families import Ordinal
from r2mixed.formula.language.printing import label_text
from r2mixed.model.batch import FitBatch


def shown(design: Design) -> list[int]:
    """The positions of the fixed effects that users see."""
    hidden = INTERCEPT if design.family.rated else None
    return [j for j, name in enumerate(design.fixed.columns) if name != hidden]


def threshold_frame(fits: FitBatch) -> pd.DataFrame:
    """Empty outside an ordinal model."""
    design, family = fits.design, fits.design.family
    if not isinstance(family, Ordinal):
        return pd.DataFrame(columns=["Estimate", "Std. Error"], dtype=float)
    names = ["|".join(map(label_text, pair)) for pair in pairwise(family.categories)]
    point = np.concatenate([fits.beta[0], fits.estimates.extra[0]])
    change = np.eye(len(names), len(point), design.p - 1)
    change[0] = 0
    change[:, design.fixed.columns.index(INTERCEPT)] = -1
    errors = np.sqrt(np.vecdot(change @ fits.joint_covariance[0], change))
    return pd.DataFrame({"Estimate": change @ point, "Std. Error": errors}, names)
