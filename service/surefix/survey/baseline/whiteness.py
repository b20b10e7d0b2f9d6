"""Whether the transformation has done its work: the residuals' correlation in time."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.thresholds import chi2_critical
from surefix.survey.baseline.adjustment import Weighted

LAGS = 5
SIGNIFICANCE = 0.05


@dataclass(frozen=True, slots=True)
class Whiteness:
    correlation: Vector
    """At lags of 1 to LAGS epochs: the mean over all pairs and segments."""
    white_share: float
    """Of the pairs and segments, those that the Ljung-Box test accepts. White noise gives 95%."""


def whiteness(tables: list[Matrix], fitted: int = 0) -> Whiteness | None:
    """Of tables (epochs, pairs), to each column of which `fitted` correlations were fitted."""
    lags, correlations, statistics = np.arange(1, LAGS + 1), [], []
    for table in (table for table in tables if len(table) > 2 * LAGS):
        count, products = len(table), [np.sum(table[k:] * table[:-k], axis=0) for k in lags]
        correlations.append(np.transpose(products / (np.sum(table**2, axis=0) + 1e-30)))
        statistics.append(count * (count + 2) * correlations[-1] ** 2 @ (1 / (count - lags)))
    if not correlations:
        return None
    accepted = np.concatenate(statistics) <= chi2_critical(SIGNIFICANCE, LAGS - fitted)
    return Whiteness(np.vstack(correlations).mean(axis=0), float(accepted.mean()))


def before_and_after(
    parts: list[Weighted], estimate: Vector
) -> tuple[Whiteness | None, Whiteness | None]:
    original = [part.segment.residuals_m(estimate)[1:] for part in parts]
    return whiteness(original), whiteness([p.transformed_m(estimate) for p in parts], fitted=1)
