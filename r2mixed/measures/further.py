"""The measures beyond the core, in the order in which tables show them."""

from r2mixed.measures import (
    cross_validation,
    edwards,
    ferrari,
    ives,
    jaeger,
    liu,
    mcfadden,
    orelien_distance,
    piepho,
    raudenbush,
    rights_sterba,
    snijders,
    tjur,
    villemereuil,
    vonesh_sandwich,
    zhang,
)
from r2mixed.measures.base import Measure

FURTHER: tuple[Measure, ...] = (
    *villemereuil.MEASURES,
    *edwards.MEASURES,
    *jaeger.MEASURES,
    *piepho.MEASURES,
    *cross_validation.MEASURES,
    *mcfadden.MEASURES,
    *tjur.MEASURES,
    *ferrari.MEASURES,
    *ives.MEASURES,
    *zhang.MEASURES,
    *liu.MEASURES,
    *snijders.MEASURES,
    *raudenbush.MEASURES,
    *orelien_distance.MEASURES,
    *rights_sterba.MEASURES,
    *vonesh_sandwich.MEASURES,
)
