"""Response distributions, a class to a file. A new one also gets its place in `FAMILIES`."""

import re

from r2mixed.errors import ModelError
from r2mixed.families.base import Family
from r2mixed.families.binomial import Binomial
from r2mixed.families.further.beta import Beta
from r2mixed.families.further.beta_binomial import BetaBinomial
from r2mixed.families.further.nbinom1 import Nbinom1
from r2mixed.families.further.ordinal import Ordinal
from r2mixed.families.further.truncated import TruncatedNbinom2, TruncatedPoisson
from r2mixed.families.further.tweedie import Tweedie
from r2mixed.families.further.zeros import ZERO, WithZeros, with_sides
from r2mixed.families.gamma import Gamma
from r2mixed.families.gaussian import LINEAR, Gaussian
from r2mixed.families.inverse_gaussian import InverseGaussian
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.negative_binomial import NegativeBinomial
from r2mixed.families.poisson import Poisson

__all__ = [
    "FAMILIES",
    "LINEAR",
    "ZERO",
    "Binomial",
    "Family",
    "Likelihood",
    "NegativeBinomial",
    "Ordinal",
    "WithZeros",
    "resolve_family",
    "with_sides",
]

FAMILIES: dict[str, type[Family]] = {
    kind.name: kind
    for kind in (Gaussian, Binomial, Poisson, NegativeBinomial, Gamma, InverseGaussian)
}
FAMILIES |= {
    kind.name: kind
    for kind in (Nbinom1, TruncatedPoisson, TruncatedNbinom2, Tweedie, Beta, BetaBinomial, Ordinal)
}

# As R writes a family, with or without its package and its link: stats::binomial(link = "probit").
_CALL = re.compile(r"(?:\w+::)?([^()]*)\( ?(?:link ?= ?)?([^()=,]*?) ?\)")
# A further argument, with its comma, as in MASS's negative.binomial(theta = 2, link = "log").
_SIZE = re.compile(r"(?:(?<=\()|,) ?(?:theta ?= ?)?(-?\d*\.?\d+(?:e[-+]?\d+)?) ?(?:,|(?=\)))")
# Names that also say which link is meant.
_IMPLIED = {"logistic": "logit"}


def resolve_family(name: str, link: str | None = None) -> Family:
    """The family that a user named, with its default link if they gave none."""
    text = " ".join(re.sub("[\"'“”‘’]", "", str(name)).split())
    size = _SIZE.search(text[:200])
    call = _CALL.fullmatch(_SIZE.sub("", text[:200], count=1))
    if "(" in text and not call:
        raise ModelError(
            f"Cannot read the family {text[:200]!r}. Write its name, or as in binomial(link = "
            '"probit") or negative.binomial(theta = 2). Any other parameter is estimated.'
        )
    letters = _letters(call[1] if call else text.rpartition("::")[2])
    kinds = [kind for kind in FAMILIES.values() if letters in (_letters(kind.name), *kind.aliases)]
    if not kinds:
        raise ModelError(f"Unknown family {name!r}. Choose from {', '.join(FAMILIES)}.")
    named = dict.fromkeys(filter(None, (_IMPLIED.get(letters), call and call[2])))
    named |= {} if link is None else {str(link): None}
    if len(named) > 1:
        raise ModelError(f"The link is given twice, as {' and as '.join(named)}. Keep one.")
    links = list(kinds[0].likelihoods)
    link = next(iter(named), links[0])
    if link not in links:
        raise ModelError(
            f"The {kinds[0].name} family takes the link {' or '.join(links)}, not {link!r}."
        )
    if size and (kinds[0] is not NegativeBinomial or not float(size[1]) > 0):
        raise ModelError(f"{text[:200]}: only a negative binomial takes a number, a size above 0.")
    return NegativeBinomial(link, float(size[1])) if size else kinds[0](link)


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
