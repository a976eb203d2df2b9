"""Where the names of lines are: in which column of a table, or in which file beside it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from r2mixed.errors import DataError
from r2mixed.reading.genetic.text import as_text, content, text_lines
from r2mixed.reading.messages import quote

_LINE = re.compile(
    r"[ig]?id|taxa|taxon|(line|genotype|geno|sample|animal|individual|indiv|ind|accession|entry"
    r"|variety|cultivar|clone|hybrid|subject|strain|germplasm)?(id|name)?"
)
_DESCRIPTION = re.compile(
    r"fid|sid|pat|mat|(fam|family|sire|dam|father|mother|paternal|maternal|pop|population|group)"
    r"(id|name)?|sex|gender|(pheno|phenotype|trait)\d?|subpop|subpopulation|breed|herd|cohort|batch"
    r"|generation|age|year|status|affection|chip|plate|cluster|site|location|env|environment|rep"
    r"|block|treatment|yield|height|weight|chr|chrom|chromosome|pos|position"
)
_ROW_NUMBER = re.compile(r"|x|unnamed0|index|row|rownames?|nr?|no|obs|column1")
_SUFFIXES = (".id", ".fam", ".tfam", ".psam", ".indv")


def plain(heading: object) -> str:
    """A column's heading in small letters and digits."""
    return re.sub(r"[\W_]", "", str(heading).lower())


def names_lines(heading: str) -> bool:
    """Whether a heading is a usual one for the names of lines."""
    return bool(plain(heading) and _LINE.fullmatch(plain(heading)))


def describes_lines(heading: object) -> bool:
    """Whether a heading is a usual one for what is known of lines, such as their sex."""
    return _DESCRIPTION.fullmatch(plain(heading)) is not None


def is_corner(heading: str) -> bool:
    """Whether a cell is such as stands first in a header."""
    return not heading or names_lines(heading) or describes_lines(heading) or heading[0] == "<"


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether cells count from 0 or from 1."""
    start = int(cells[0] != "0")
    return all(cell == str(j) for j, cell in enumerate(cells, start))


def is_distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def choose_names(
    columns: Mapping[int, Sequence[str]], header: Sequence[str], notes: list[str]
) -> tuple[int, list[str]]:
    """Which of some columns of a table names its lines, and those names."""
    by_heading = {plain(header[j]): j for j in columns}
    if "iid" in by_heading:
        j = by_heading["iid"]
        families = columns[by_heading["fid"]] if "fid" in by_heading else None
        return j, plink_names(families, columns[j], notes)

    def rank(j: int) -> int:
        cells, heading = columns[j], header[j]
        distinct = is_distinct(cells)
        if names_lines(heading):
            return 0 if distinct else 2
        unnamed = j == 0 and any(header) and _ROW_NUMBER.fullmatch(plain(heading))
        numbering = counts_rows(cells) or (unnamed and all(map(str.isdecimal, cells)))
        return 1 if distinct and not numbering and not describes_lines(heading) else 3

    chosen = min(columns, key=rank)
    return chosen, list(columns[chosen])


def plink_names(
    families: Sequence[str] | None, individuals: Sequence[str], notes: list[str]
) -> list[str]:
    """The individual ids, unless it takes the family ids to tell the lines apart."""
    if families is None or is_distinct(individuals):
        return list(individuals)
    if is_distinct(families):
        notes.append("Individual ids (IID) repeat, so lines are named by their family ids (FID).")
        return list(families)
    names = [f"{family}_{one}" for family, one in zip(families, individuals, strict=True)]
    notes.append(f"Individual ids repeat, so lines are named FID_IID, as in {quote(names[0])}.")
    return names


def read_names(path: Path, notes: list[str]) -> list[str]:
    """The lines of a .fam or .id file: a family and an individual id on each row, or one name."""
    path.stat()
    try:
        lines = [line.strip() for line in text_lines(as_text(content(path)))]
    except DataError as error:
        raise DataError(f"Its names of lines are in {path.name}. {error}") from None
    rows = [line.split() for line in lines]
    if len(set(map(len, rows))) > 1:  # names with spaces
        rows = [line.split("\t") for line in lines]
    heading = plain(rows[0][0])
    rows = rows[heading in ("fid", "iid") :]
    if heading == "iid" or min(map(len, rows), default=1) == 1:
        if path.suffix == ".fam" and heading != "iid":
            raise DataError(f"The rows of {path.name} differ in their number of columns.")
        return [row[0] for row in rows]
    return plink_names([row[0] for row in rows], [row[1] for row in rows], notes)


def stems(path: Path) -> list[str]:
    """A file's name, and what is left as each suffix is taken off."""
    parts = path.name.split(".")
    return [".".join(parts[:end]) for end in range(len(parts), 0, -1)]


def names_beside(path: Path, count: int, notes: list[str]) -> list[str]:
    """The names for a file that has `count` lines and leaves their names to another file."""
    folders = [path.parent]
    if (whole := path.absolute().parent).name == "output":  # where GEMMA writes
        folders.append(whole.parent)
    own = (f / f"{stem}{end}" for f in folders for stem in stems(path) for end in _SUFFIXES)
    found = next((p for p in (*_logged(path, folders), *own) if p.is_file()), None)
    others = [] if found else [p for folder in folders for p in sorted(folder.glob("*.fam"))]
    if len(others) == 1 and len(read_names(others[0], [])) == count:
        found = others[0]
    if found is None:
        stem = stems(path)[-1]
        raise DataError(
            f"It has no names of lines. Put beside it the .fam file from which it was made, as "
            f"{stem}.fam, or a file {stem}.id with its {count:,} names in order, one to a row."
        )
    names = read_names(found, notes)
    if len(names) != count:
        raise DataError(f"It has {count:,} lines, and {found} names {len(names):,}.")
    if found.suffix != ".id":
        notes.append(f"It has no names of lines, so they were taken in order from {found}.")
    return names


def _logged(path: Path, folders: list[Path]) -> list[Path]:
    """The .fam that GEMMA's log says a matrix was made from."""
    log = path.with_name(re.sub(r"\.[cs]XX\.txt.*", ".log.txt", path.name))
    if log == path or not log.is_file():
        return []
    given = re.search(r"Command Line Input.* -bfile (\S+)", log.read_text("utf-8", "replace"))
    return [folder / f"{given[1]}.fam" for folder in folders[::-1]] if given else []
