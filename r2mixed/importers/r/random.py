"""The random terms of a model from R, from a matrix Z that is laid out as lme4's."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from r2mixed.arrays import Ints
from r2mixed.design import Form, RandomTerm
from r2mixed.errors import ModelError
from r2mixed.formula.coding import frozen
from r2mixed.importers.r.frames import read_group
from r2mixed.reading.r.objects import RObject


def sparse_matrix(stored: RObject) -> sparse.csc_array:
    """One of the Matrix package, by columns or by triplets."""
    values, rows = stored["x"].numbers, stored["i"].numbers.astype(int)
    shape = tuple(stored["Dim"].numbers.astype(int))
    if stored["p"]:
        return sparse.csc_array((values, rows, stored["p"].numbers.astype(int)), shape=shape)
    return sparse.csc_array((values, (rows, stored["j"].numbers.astype(int))), shape=shape)


def read_terms(
    zt: sparse.csc_array, flist: RObject, cnms: RObject, rows: Ints, forms: Sequence[Form]
) -> tuple[RandomTerm, ...]:
    """From Z', the grouping factors and each term's column names, in their order."""
    z, groups = zt[:, rows].tocsr(), [read_group(factor, rows) for factor in flist.items]
    terms, end = [], 0
    for i, place in enumerate(flist.attribute("assign").numbers.astype(int) - 1):
        columns = tuple(cnms.items[i].strings)
        levels, codes, own_codes = groups[place]
        size = len(columns) * len(flist.items[place].attribute("levels").strings)
        block = z[end : (end := end + size)].tocoo()
        if (block.row // len(columns) != own_codes[block.col]).any():
            raise ModelError(
                f"The random effects of {cnms.names[i]} were edited so that a row belongs to "
                "several levels, which is not supported."
            )
        values = np.zeros((len(rows), len(columns)))
        values[block.col, block.row % len(columns)] = block.data
        name = cnms.names[i]
        name = name[1:-1] if name.count("`") == 2 and name[0] == name[-1] == "`" else name
        terms.append(RandomTerm(name, levels, codes, columns, frozen(values), form=forms[i]))
    return tuple(terms)
