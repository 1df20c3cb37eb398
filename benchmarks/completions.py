"""How often Rubin's 95% intervals cover the truth, after ten completions by `TCherryImputer`.

Each generated table has 500 rows: z, a number x, a label, and y = x + z + label + noise. Either x
or the label is missing, the more often the larger z is.
"""

import warnings

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from sktcherry import TCherryImputer

from common import arguments, header, row

N_ROWS, N_COMPLETIONS = 500, 10


def table(rng, effect):
    """The label has the share 0.5, and x the mean 0. `effect` is the label's on y."""
    z, label = rng.normal(size=N_ROWS), rng.random(N_ROWS)
    x, label = 0.6 * z + 0.8 * rng.normal(size=N_ROWS), label < expit(z)
    return np.column_stack([x, z, label, x + z + effect * label + rng.normal(size=N_ROWS)])


def mean_of(column):
    return lambda rows: (rows[:, column].mean(), rows[:, column].var(ddof=1) / len(rows))


def slope(rows):
    design = np.column_stack([rows[:, :3], np.ones(len(rows))])
    slopes, (squares,), *_ = np.linalg.lstsq(design, rows[:, 3])
    return slopes[0], squares / (len(rows) - 4) * np.linalg.inv(design.T @ design)[0, 0]


def covers(estimates, variances, truth):
    within, between = np.mean(variances), np.var(estimates, ddof=1) * (1 + 1 / len(estimates))
    t = stats.t.ppf(0.975, (len(estimates) - 1) * (1 + within / between) ** 2)
    return abs(np.mean(estimates) - truth) < t * np.sqrt(within + between)


def trial(rng, share, effect):
    """Return whether a mean, a slope and a share are covered, and the slope's estimate."""
    results = []
    for column, measures in ((0, [(mean_of(0), 0), (slope, 1)]), (2, [(mean_of(2), 0.5)])):
        rows = table(rng, effect)
        rows[rng.random(N_ROWS) < expit(logit(share) + rows[:, 1] / 2), column] = np.nan
        imputer = TCherryImputer(sample_posterior=True).fit(rows)
        seeds = rng.integers(2**31, size=N_COMPLETIONS).tolist()
        filled = [imputer.set_params(random_state=seed).transform(rows) for seed in seeds]
        for measure, truth in measures:
            estimates, variances = zip(*map(measure, filled))
            results.append((covers(estimates, variances, truth), np.mean(estimates)))
    covered, estimates = zip(*results)
    return *covered, estimates[1]


if __name__ == "__main__":
    options = arguments(__doc__, tables=200, seed=0)
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(options.seed)
    header("Coverage", "label's effect", "missing", "mean", "slope", "share", "slope found")
    for effect in (0, 1):
        for share in (0.2, 0.45, 0.7):
            trials = [trial(rng, share, effect) for _ in range(options.tables)]
            row(effect, share, *np.mean(trials, axis=0), digits=2)
