"""The ladder of least squares, in the order in which a node climbs it."""

from exactsubset.search.squares.bounds.dcl import Certificate, Dcl
from exactsubset.search.squares.bounds.dependence import Duplicates, NearDependence
from exactsubset.search.squares.bounds.dive import Resume
from exactsubset.search.squares.bounds.last_unit import LastUnit
from exactsubset.search.squares.bounds.ridge import DenseRidge
from exactsubset.search.squares.bounds.rss import Projection, Rss
from exactsubset.search.squares.bounds.wide import DenseFrame, WideRidge
from exactsubset.search.tree.propagation import Dominance

LADDER = (
    WideRidge(),
    LastUnit(),
    DenseFrame(),
    Duplicates(),
    Dominance(),
    DenseRidge(),
    Resume(),
    Certificate(),
    Projection(),
    NearDependence(),
    Rss(),
    Dcl(),
)
