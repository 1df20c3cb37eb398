"""How to switch each heuristic off, for `heuristics.py`."""

from functools import partial

import numpy as np

from sktcherry._model.batches import axes_as_they_are
from sktcherry._search.start import _beam


def nothing(*_):
    return None


def first(value, *_):
    return value


def second(_, value, *__):
    return value


def last(*values):
    return values[-1]


def every_column(_, informative, n_columns):
    return set(range(n_columns))


def each_alone(_, columns, needed):
    return [[column] for column in columns]


def logistic_model_alone(_, inclusions, *__):
    return inclusions


# For each suite, what is replaced in sktcherry to switch a heuristic off.
SWITCHES = {
    "moves": {
        "re-hang a subtree": ("_search.moves.Climber._rehang", nothing),
        "solve a window": ("_search.moves.Climber._solve_window", nothing),
        "regrow a subtree": ("_search.moves.Climber._regrow_branches", nothing),
    },
    "beam": {"a wide beam": ("_search.start._beam", partial(_beam, width=1))},
    "refined_mixed": {"move in the order": ("_search.orders._move", lambda *_: [])},
    "tree": {
        "smooth along a scale": ("_model.shrinkage.BANDWIDTHS", (0.0,)),
        "choose the strengths again": ("_model.shrinkage._SWEEPS", 1),
        "sort the parents": (
            "_model.smoothing.axes_by_usefulness",
            lambda tables, *_: axes_as_they_are(tables),
        ),
        "penalize a link": ("_counting.gains.Gains._held_out_penalty", 0),
        "several resolutions": ("_counting.gains.RESOLUTIONS", (12, 12, 12)),
        "start from a triple": ("_search.directed._first_triple", last),
        "a bin for a heavy value": ("_encoding.binning._HEAVY", 2),
        "narrow bins in the tails": ("_encoding.binning._TAIL_FLOOR", 1e6),
        "segments within a bin": ("_encoding.within_bin._SEGMENTS_PER_BIN", 1),
        "cut at an empty interval": ("_encoding.within_bin._EMPTY_INTERVAL", 1e100),
        "test the order": ("_preparation.order._is_testable", nothing),
        "smooth frequencies show an order": ("_preparation.order._frequency_gain", lambda _: 0.0),
    },
    "text": {
        "read numbers in text": ("_preparation.columns.read_training_column", nothing),
        "allow unparsed values": ("_tables.text._MOST_STRAYS", 0),
        "keep words among few numbers": ("_preparation.columns.FEW_VALUES", 0),
    },
    "detector": {
        "halve the links": ("_inference.normality._LINK_WEIGHT", 1.0),
        "smooth densities": ("_inference.normality.Normality.densities", {}),
        "few bins": ("_estimators.detector._MOST_BINS", 64),
        "rescale rows with missing cells": ("_inference.normality.Normality._as_if_whole", second),
        "floor under the deviation": ("_inference.normality._LEAST_DEVIATION", 1e-9),
    },
    "gaps": {
        "draw wide missing values": ("_learning.em._FREE_CELLS", np.inf),
    },
    "mixture": {
        "start from latent classes": ("_learning.starts._START_ITERATIONS", 0),
        "relearn structures": ("_learning.mixture._RELEARN_EVERY", 1000),
        "raise all strengths": ("_learning.mixture._MOST_BIAS_FACTOR", 1),
        "share out on coarse levels": ("_learning.mixture._COARSE_LEVELS", 1000),
        "start from normal distributions": ("_learning.mixture.gaussian_classes", nothing),
        "soften the responsibilities": ("_learning.mixture._soften", first),
    },
    "large_mixture": {
        "round the weights": ("_learning.components._round_weights", first),
        "drop negligible responsibilities": ("_learning.components._NEGLIGIBLE", 1e-12),
    },
    "imputer": {
        "a tree of all rows": ("_learning.mixture._FIRST_WEIGHT", 1e-100),
        "straight lines": ("_inference.tuning.fit_regression", nothing),
        "several proposals": ("_model.mixture._FINALISTS", 1),
    },
    "classifier": {
        "correct for skew": ("_logit.propagation._skew", lambda *_: 0.0),
        "correct for overlap": ("_logit.overlap._replica", nothing),
        "heredity": ("_logit.prior._HEREDITY", 0),
        "steps and special values": ("_classification.growth.find_sharp_features", nothing),
        "finer levels": ("_classification.levels._FINER_CELLS", 0),
        "link stand-ins": ("_classification.classifier.link_stand_ins", first),
        "nominate terms": ("_classification.classifier.nominations", lambda *_: ([], None)),
        "score unions": ("_classification.growth._unions", lambda *_: []),
        "screen all pairs": ("_classification.growth._LAST_OPEN_STAGE", 0),
        "tone down for missing values": ("_classification.refit._SCALES", []),
        "start near the counts": (
            "_classification.joint._Core.cancel_class_free_part",
            nothing,
        ),
        "fit P(row)": ("_classification.joint._Core.fit_rows", last),
        "match the prior": ("_classification.joint._Core.match_prior", last),
        "link only dependent stand-ins": ("_classification.growth._are_dependent", first),
        "damp the rounds": ("_logit.propagation._Damping.step", lambda _, old, new, __: new),
        "cuts at sharp changes": ("_encoding.binning._sharp_changes", lambda _: set()),
        "missing given a column": ("_preparation.encoding.with_joint_missing_levels", first),
        "pack the lookups": ("_logit.lookups._FEWEST_PATTERNS", np.inf),
    },
    "noise": {
        "leave weak columns out": (
            "_classification.classifier.columns_to_predict_with",
            every_column,
        ),
        "measure the joint loss": ("_classification.relevance._BEFORE_REFIT", np.inf),
        "afford more on long tables": ("_classification.relevance._AFFORDABLE_PER_ROW", 0),
    },
    "selector": {
        "beyond the quadratic": (
            "_logit.propagation._beyond_quadratic",
            lambda posterior, _: np.zeros(len(posterior.terms)),
        ),
        "merge exact copies": ("_classification.classifier.copies_among", each_alone),
        "weigh rivals": ("_classification.rivals._alike_columns", lambda *_: ()),
        "weigh the networks again": (
            "_classification.blanket._weighed_again",
            lambda _, *networks: networks,
        ),
        "ask a network": ("_classification.classifier.average_with_network", logistic_model_alone),
        "weigh within strata": (
            "_classification.blanket._within_strata",
            lambda posterior, _: posterior.estimates,
        ),
        "levels at heaps": ("_classification.levels._heaps", nothing),
    },
}
SWITCHES["truths"] = SWITCHES["tree"] | {
    "count narrow tables": ("_preparation.duplicates._WIDE", 0),
    "finer levels": ("_preparation.plan.Planner._finer_plans", lambda *_: []),
    "fill the grid": ("_preparation.columns.Tally.on_whole_grid", first),
}
