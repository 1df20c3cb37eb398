"""Junction trees and the graph algorithms of the paper.

Variables are non-negative integers. A hypergraph, or a graph, is given by its
edges: an edge of one variable is a vertex that may have no neighbours.
"""

from ._chordal import graham_reduction, is_chordal, perfect_elimination_ordering, triangulate
from ._junction_tree import JunctionTree
from ._t_cherry import embed_in_t_cherry, is_t_cherry, puzzle_numbering

__all__ = [
    "JunctionTree",
    "embed_in_t_cherry",
    "graham_reduction",
    "is_chordal",
    "is_t_cherry",
    "perfect_elimination_ordering",
    "puzzle_numbering",
    "triangulate",
]
