"""Marker panels, and known covariances as users give them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.design import Design
from r2mixed.errors import DataError, ModelError
from r2mixed.genomics.genotypes import genotypes_of
from r2mixed.genomics.known import Source, check_separable, with_covariances, with_variances
from r2mixed.genomics.labels import as_text, distinct_text, some
from r2mixed.genomics.panels import Panel


class Markers:
    """Genotypes of lines, for use in `cov` and in `scan`.

    Each marker is centred on its mean over all the lines given, and is not scaled, so a variance
    component is the variance of one marker's effect. A missing call is set to that mean.

    Args:
        calls: A frame of lines by markers, with the lines' names as its index. Calls are numbers,
            such as counts of an allele, and NaN where missing. They are copied.
        groups: For each marker, the group whose variance it shares, such as its chromosome.
            Each group is a variance component under its own name. None makes one of all markers.
        chromosome: For each marker, its chromosome, for tables and plots; `groups` if None.
        position: For each marker, its position on the chromosome.

    The last three are each a Series or mapping by marker name, or a sequence in the order of the
    columns.
    """

    def __init__(
        self,
        calls: pd.DataFrame,
        groups: Any = None,
        *,
        chromosome: Any = None,
        position: Any = None,
    ) -> None:
        if not isinstance(calls, pd.DataFrame):
            raise DataError(
                f"Markers needs a pandas frame of lines by markers, not {type(calls).__name__}, "
                "since lines are matched by name. For a file, use Markers.read."
            )
        given = {"group": groups, "chromosome": groups if chromosome is None else chromosome}
        given["position"] = position
        places = {
            key: _by_marker(values, calls.columns, key)
            for key, values in given.items()
            if values is not None
        }
        self._panel = Panel(genotypes_of(calls, _checked_places(places, calls.columns)))

    @classmethod
    def read(
        cls,
        source: str | os.PathLike[str],
        *,
        map: str | os.PathLike[str] | None = None,
        by_chromosome: bool = False,
    ) -> Markers:
        """Read HapMap, PLINK bed, or a numeric table of lines by markers such as GAPIT's.

        Args:
            source: The file. Text may be compressed.
            map: A table of each marker's name, chromosome and position, where `source` has none.
            by_chromosome: Whether each chromosome has a variance of its own, named "chr1" and
                so on.
        """
        from r2mixed.reading.genetic.genotypes import read_genotypes
        from r2mixed.reading.genetic.maps import read_map

        calls, places = read_genotypes(source)
        places = places if map is None else read_map(map)
        if places is None:
            if by_chromosome:
                raise DataError(f"{os.fsdecode(source)} names no chromosomes. Give a marker map.")
            return cls(calls)
        names = places["chromosome"].astype(str)
        groups = names.where(names.str.lower().str.startswith("chr"), "chr" + names)
        groups = groups.where(places["chromosome"].notna())
        return cls(
            calls,
            groups if by_chromosome else None,
            chromosome=places["chromosome"],
            position=places.get("position"),
        )

    @property
    def lines(self) -> pd.Index[Any]:
        """The names of the lines."""
        return self._panel.genotypes.lines.copy()

    @property
    def names(self) -> pd.Index[Any]:
        """The names of the markers."""
        return self._panel.genotypes.names.copy()

    def kinship(self) -> pd.DataFrame:
        """VanRaden's (2008) genomic relationships, ZZ'/(2 Σ p(1 − p)), from all the markers.

        Calls must be diploid counts of an allele, coded 0, 1, 2 or −1, 0, 1.
        """
        return pd.DataFrame(self._panel.vanraden(), self.lines, self.lines.rename(None))

    def principal_components(self, count: int = 3) -> pd.DataFrame:
        """The lines' scores on the leading principal components, in columns PC1, PC2 and so on.

        The largest score of each is positive. `.attrs["explained"]` lists their shares of the
        markers' variance.
        """
        scores, shares = self._panel.components(count)
        frame = pd.DataFrame(scores, self.lines, [f"PC{j + 1}" for j in range(count)])
        frame.attrs["explained"] = shares.tolist()
        return frame

    def __repr__(self) -> str:
        genotypes, groups = self._panel.genotypes, len(self._panel.groups)
        text = f"Markers: {len(genotypes.lines):,} lines by {len(genotypes.names):,} markers"
        missing = genotypes.missing.sum() / genotypes.calls.size
        return f"{text}{f' in {groups} groups' * (groups > 1)}, {missing:.2%} of calls missing"


def _by_marker(values: Any, names: pd.Index[Any], what: str) -> Any:
    """One value for each marker, in the order of `names`."""
    values = pd.Series(values) if isinstance(values, Mapping) else values
    if isinstance(values, pd.Series):
        if values.index.equals(names):
            return values.to_numpy()
        # A column taken from a map has row numbers for its index, and so says nothing of names.
        numbered = values.index.equals(pd.RangeIndex(len(values)))
        if not numbered or pd.api.types.is_integer_dtype(names):
            found = distinct_text(values.index, f"markers given a {what}").get_indexer(
                as_text(names)
            )
            if (found < 0).any():
                raise DataError(f"No {what} is given for the markers {some(names[found < 0], 5)}.")
            return values.to_numpy()[found]
    array = np.asarray(values)
    if array.shape != names.shape:
        raise DataError(
            f"Give one {what} for each of the {len(names):,} markers, not {array.size:,}, or a "
            "Series with the markers' names as its index."
        )
    return array


def _checked_places(places: dict[str, Any], names: pd.Index[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(places, copy=True)
    if "group" in frame and (absent := frame["group"].isna().to_numpy()).any():
        raise DataError(f"Every marker needs a group, and these have none: {some(names[absent])}.")
    if "position" in frame:
        try:
            frame["position"] = pd.to_numeric(frame["position"])
        except (TypeError, ValueError):
            raise DataError("The markers' positions must be numbers.") from None
    return frame


def _source(value: Any, name: str) -> Source:
    if isinstance(value, Markers):
        return value._panel
    if isinstance(value, str | os.PathLike):
        from r2mixed.reading.genetic.kinship import read_kinship

        return read_kinship(value)
    if not isinstance(value, pd.DataFrame):
        raise ModelError(
            f"The covariance {name!r} must be a pandas frame with the lines' names as its index "
            f"and columns, Markers or a path, not {type(value).__name__}. Lines are matched by "
            "name, never by position."
        )
    return value


def known_groups(cov: Any, variances: Any) -> set[str]:
    """The grouping factors of which something is known, once both arguments are checked."""
    for name, given, example in (
        ("cov", cov, '{"line": K}'),
        ("variances", variances, '{"sire": 0.1, "Residual": 1.0}'),
    ):
        if given is not None and not isinstance(given, Mapping):
            raise ModelError(
                f"{name} must be a mapping such as {example}, not {type(given).__name__}."
            )
    return {str(key).rpartition(" | ")[2] for key in (*(cov or ()), *(variances or ()))}


def with_known(
    design: Design, cov: Mapping[str, Any] | None, variances: Mapping[str, float] | None
) -> Design:
    """The design with the covariances and variances that `fit` was given."""
    if cov:
        sources = {}
        for group, given in cov.items():
            parts = given if isinstance(given, Mapping) else {group: given}
            if not parts:
                raise ModelError(f"cov gives no covariance for {group}.")
            sources[group] = {str(name): _source(value, name) for name, value in parts.items()}
        design = with_covariances(design, sources)
    if variances:
        return with_variances(design, variances)
    check_separable(design)
    return design
