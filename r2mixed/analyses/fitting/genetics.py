"""Marker panels, and known covariances as users give them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.analyses.fitting.pedigree import Pedigree
from r2mixed.design import Design
from r2mixed.errors import DataError, ModelError
from r2mixed.genomics.genotypes import Genotypes, genotypes_of
from r2mixed.genomics.known import Source, check_separable, with_covariances, with_variances
from r2mixed.genomics.labels import as_text, distinct_text, some
from r2mixed.genomics.panels import Panel
from r2mixed.reading.genetic.calls.codes import missing_codes
from r2mixed.reading.genetic.names import describes_lines
from r2mixed.reading.messages import Remarks

Codes = float | Iterable[float] | None


class Markers:
    """Genotypes of lines, for use in `cov` and in `scan`.

    Each marker is centred on its mean over all the lines given, and is not scaled, so a variance
    component is the variance of one marker's effect. A missing call is set to that mean.

    Args:
        calls: A frame of lines by markers, with the lines' names as its index. Calls are numbers,
            such as counts of an allele, and NaN where missing. They are copied. Or the path
            of a file that `read` takes.
        groups: For each marker, the group whose variance it shares, such as its chromosome.
            Each group is a variance component under its own name. None makes one of all markers.
        chromosome: For each marker, its chromosome, for tables and plots; `groups` if None.
        position: For each marker, its position on the chromosome.
        missing: The numbers that stand for a missing call, or [] if none does. If not given, a
            usual code that cannot be a call is missing in a file, and refused in a frame.

    `groups`, `chromosome` and `position` are each a Series or mapping by marker name, or a
    sequence in the order of the columns.
    """

    def __init__(
        self,
        calls: pd.DataFrame | str | os.PathLike[str],
        groups: Any = None,
        *,
        chromosome: Any = None,
        position: Any = None,
        missing: Codes = None,
    ) -> None:
        self._notes: list[str] = []
        codes = _codes(missing)
        if isinstance(calls, str | os.PathLike):
            calls, found, self._notes = _read_file(calls, None, codes)
            codes = []
            if found is not None:
                chromosome = found["chromosome"] if chromosome is None else chromosome
                position = found.get("position") if position is None else position
        if not isinstance(calls, pd.DataFrame):
            raise DataError(
                "Markers needs a path or a pandas frame of lines by markers, not "
                f"{type(calls).__name__}, since lines are matched by name."
            )
        given = {"group": groups, "chromosome": groups if chromosome is None else chromosome}
        given["position"] = position
        places = {
            key: _by_marker(values, calls.columns, key)
            for key, values in given.items()
            if values is not None
        }
        genotypes = genotypes_of(calls, _checked_places(places, calls.columns), codes or ())
        if codes is None:
            _check_frame(genotypes, self._notes)
        self._panel = Panel(genotypes)

    @classmethod
    def read(
        cls,
        source: str | os.PathLike[str],
        *,
        map: str | os.PathLike[str] | None = None,
        by_chromosome: bool = False,
        missing: Codes = None,
    ) -> Markers:
        """Read VCF, PLINK, HapMap, BLUPF90 or BIMBAM genotypes, or a table of calls.

        Args:
            source: The file. Text may be compressed.
            map: A table of each marker's name, chromosome and position, where `source` has none.
            by_chromosome: Whether each chromosome has a variance of its own, named "chr1" and
                so on.
            missing: The numbers that stand for a missing call; told from the calls if not given.
        """
        calls, places, notes = _read_file(source, map, _codes(missing))
        if places is None:
            if by_chromosome:
                raise DataError(f"{os.fsdecode(source)} names no chromosomes. Give a marker map.")
            markers = cls(calls, missing=[])
        else:
            names = places["chromosome"].astype(str)
            groups = names.where(names.str.lower().str.startswith("chr"), "chr" + names)
            groups = groups.where(places["chromosome"].notna())
            markers = cls(
                calls,
                groups if by_chromosome else None,
                chromosome=places["chromosome"],
                position=places.get("position"),
                missing=[],
            )
        markers._notes = notes
        return markers

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out in reading the calls. A fit repeats these."""
        return list(self._notes)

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
        frame = pd.DataFrame(self._panel.vanraden(), self.lines, self.lines.rename(None))
        Remarks(self.notes).attach(frame)
        return frame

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


def _codes(missing: Any) -> list[float] | None:
    if missing is None:
        return None
    try:
        return [float(c) for c in (missing if pd.api.types.is_list_like(missing) else [missing])]
    except (TypeError, ValueError):
        raise DataError(
            f"The code for a missing call must be a number, not {missing!r}. NA, a dot and an "
            "empty cell are always missing."
        ) from None


def _read_file(
    source: str | os.PathLike[str], map: str | os.PathLike[str] | None, codes: list[float] | None
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[str]]:
    """A file's calls, the markers' places, and notes that name the file."""
    from r2mixed.reading.genetic.genotypes import read_genotypes
    from r2mixed.reading.genetic.maps import read_map, with_map

    notes: list[str] = []
    calls, places = read_genotypes(source, notes, codes)
    if map is not None:
        places = read_map(map)
        calls = with_map(calls, places, notes)
    return calls, places, [f"{os.fsdecode(source)}: {note}" for note in notes]


def _check_frame(genotypes: Genotypes, notes: list[str]) -> None:
    """A frame is taken as it is, so what a file would lose is refused or noted."""
    codes = missing_codes(genotypes.calls.T, notes)
    if codes == [3]:  # which a small triploid panel can seem to be
        notes.append("3 was taken as a call. If it stands for a missing one, give missing=3.")
    elif codes:
        raise DataError(
            f"The marker calls hold {codes[0]}, which looks like a code for a missing call. "
            f"Replace it by NaN, or give missing={codes}. If it is a genotype, give missing=[]."
        )
    if others := [name for name in genotypes.names[:20] if describes_lines(name)]:
        notes.append(f"The columns {some(others)} were used as markers. Drop any that is not one.")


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


def _source(value: Any, name: str, notes: list[str]) -> Source:
    if isinstance(value, Markers):
        notes += value.notes
        return value._panel
    if isinstance(value, Pedigree):
        notes += value.notes
        return value._relationships
    if isinstance(value, str | os.PathLike):
        from r2mixed.reading.genetic.kinship import read_kinship

        value = read_kinship(value)
    if not isinstance(value, pd.DataFrame):
        raise ModelError(
            f"The covariance {name!r} must be a pandas frame with the lines' names as its index "
            f"and columns, Markers, a Pedigree or a path, not {type(value).__name__}. Lines are "
            "matched by name, never by position."
        )
    notes += Remarks.of(value).table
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
        sources, notes = {}, list(design.notes)
        for group, given in cov.items():
            parts = given if isinstance(given, Mapping) else {group: given}
            if not parts:
                raise ModelError(f"cov gives no covariance for {group}.")
            sources[group] = {str(name): _source(part, name, notes) for name, part in parts.items()}
        design = with_covariances(replace(design, notes=tuple(dict.fromkeys(notes))), sources)
    if variances:
        return with_variances(design, variances)
    check_separable(design)
    return design
