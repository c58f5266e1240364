#!/usr/bin/env python3
"""Writes scipy_cases.json: samples, and what SciPy and statsmodels make of them."""

import json
from pathlib import Path

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

random = np.random.default_rng(1)


def paired(differences, repeats=1):
    sample = np.tile(np.asarray(differences, dtype=float), repeats)
    test = stats.ttest_1samp(sample, 0)
    kept = sample[sample != 0]
    ranks = stats.rankdata(abs(kept))
    resampled = stats.bootstrap((sample,), np.mean, method="percentile", n_resamples=50_000, batch=500, rng=random)
    return {
        "differences": [float(value) for value in differences],
        "repeats": repeats,
        "mean": sample.mean(),
        "sd": sample.std(ddof=1),
        "interval": list(test.confidence_interval()),
        "p_t": test.pvalue,
        "p_wilcoxon": stats.wilcoxon(sample).pvalue,
        "rank_biserial": (ranks * np.sign(kept)).sum() / ranks.sum(),
        "bootstrap": list(resampled.confidence_interval),
    }


def friedman(blocks):
    (n, k), test = blocks.shape, stats.friedmanchisquare(*blocks.T)
    quantile = stats.studentized_range.ppf(0.95, k, np.inf)
    return {
        "blocks": blocks.tolist(),
        "mean_ranks": stats.rankdata(blocks, axis=1).mean(axis=0).tolist(),
        "chi_squared": test.statistic,
        "p": test.pvalue,
        "critical_difference": quantile / np.sqrt(2) * np.sqrt(k * (k + 1) / (6 * n)),
    }


def holm(p_values):
    return {"p": p_values, "adjusted": multipletests(p_values, method="holm")[1].tolist()}


sizes = [2, 3, 5, 6, 10, 13, 14, 30, 50, 51, 120]
cases = {
    "paired": [
        *(paired(random.normal(0.4, 1, n).round(6)) for n in sizes),
        *(paired(random.integers(-3, 6, n)) for n in sizes[2:]),
        paired([0, 0, 1.5, -0.5, 2.5, 4, 7]),
        paired([1, -1, 2, -2]),
        paired((1e6 + random.normal(0, 1, 10)).round(6)),
        paired((random.exponential(1, 25) - 0.9).round(6)),
        paired([-3, -1, 0, 0.5, 1.25, 2.4], repeats=1000),
    ],
    "friedman": [
        *(friedman((random.normal(0, 1, (n, k)) + np.arange(k) / 4).round(4)) for n, k in [(2, 3), (6, 4), (10, 12)]),
        friedman(random.integers(0, 3, (8, 5))),
    ],
    "holm": [holm([0.01, 0.04, 0.03, 0.005]), holm([0.02, 0.02, 0.6, 0.9]), holm([0.2])],
}
lines = [f'"{name}": [\n' + ",\n".join(map(json.dumps, found)) + "\n]" for name, found in cases.items()]
Path(__file__).with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
