"""A column's values to small integer codes and back, and the distribution within a bin."""

from .binned import BinsColumn, ValuesColumn
from .binning import check_edges, given_bins, quantile_bins, reaching_every_bin, shaped_bins
from .column import FAILS, FEW_VALUES, HELPS, OTHER, UNSEEN, UNTESTED, Column, Recoding
from .encoder import FEWEST_ON_SCALE, Block, Encoder, unknown_label, warn_of
from .grid import FARTHEST, FRACTION_OF_RANGE, Grid, LocalGrid, LogGrid, even_grid, find_grid
from .within_bin import WithinBinDensity, fit_within_bin, mix_densities

__all__ = [
    "FAILS",
    "FARTHEST",
    "FEWEST_ON_SCALE",
    "FEW_VALUES",
    "FRACTION_OF_RANGE",
    "HELPS",
    "OTHER",
    "UNSEEN",
    "UNTESTED",
    "BinsColumn",
    "Block",
    "Column",
    "Encoder",
    "Grid",
    "LocalGrid",
    "LogGrid",
    "Recoding",
    "ValuesColumn",
    "WithinBinDensity",
    "check_edges",
    "even_grid",
    "find_grid",
    "fit_within_bin",
    "given_bins",
    "mix_densities",
    "quantile_bins",
    "reaching_every_bin",
    "shaped_bins",
    "unknown_label",
    "warn_of",
]
