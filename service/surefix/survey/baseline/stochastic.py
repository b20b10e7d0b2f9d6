"""Steps 2 and 3 of Satirapod et al. (2001): each segment's correlations and covariance.

Twenty epochs cannot determine the 66 covariances of eleven pairs well, nor those of twenty pairs
at all. So each estimator also counts the a-priori covariance, scaled to the session's residuals,
as one further epoch for each pair.
"""

from dataclasses import replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.srif import triangularise
from surefix.survey.baseline.adjustment import Solution, Weighted
from surefix.survey.baseline.options import FEWEST_EPOCHS, Estimator
from surefix.survey.baseline.segments import Segment

_MOST_CORRELATION = 0.995  # at one, a pair would say nothing of a constant
LEAST_FACTOR = 1e-6  # of the a-priori variance, for data without noise


def durbin_watson(residuals: Matrix) -> Vector:
    """The correlation `1 - d / 2` of each column. Equations 2 and 3."""
    d = np.sum(np.diff(residuals, axis=0) ** 2, axis=0) / (np.sum(residuals**2, axis=0) + 1e-30)
    return np.asarray(np.clip(1 - d / 2, -_MOST_CORRELATION, _MOST_CORRELATION))


def estimate_covariance(
    estimator: Estimator, residuals: Matrix, explained: Matrix, current: Matrix, prior: Matrix
) -> Matrix:
    """One iteration, from transformed residuals (epochs, pairs) under the `current` covariance.

    `explained` is (epochs, pairs, any): times its transpose it is `A Q A'`.
    """
    epochs, pairs = residuals.shape
    by_residuals: Matrix = (residuals.T @ residuals + pairs * prior) / (epochs + pairs)  # (14)
    if estimator == "residual":
        return by_residuals
    # In units of the current covariance, P is the identity and R is I - A Q A'. The components
    # are all the elements of one epoch's covariance, and T_i picks one of them in every epoch.
    root, unit = np.linalg.cholesky(current), np.eye(pairs)
    whitener = np.linalg.inv(root)
    white, hat = residuals @ whitener.T, whitener @ explained
    diagonal = unit - hat @ hat.transpose(0, 2, 1)
    if estimator == "minque":  # (6) to (9), with R taken one epoch's rows at a time
        system: Matrix = np.zeros((pairs,) * 4)
        for epoch in range(epochs):
            blocks = -hat[epoch] @ hat.transpose(0, 2, 1)
            blocks[epoch] += unit
            system += np.tensordot(blocks, blocks, (0, 0))
        # Less the share that the other segments' components have in this one's quadratic forms.
        forms = white.T @ white - diagonal.sum(axis=0) + np.einsum("acbc->ab", system)
    else:  # (10) to (12)
        white = (diagonal @ white[..., None])[..., 0]
        system, forms = np.tensordot(diagonal, diagonal, (0, 0)), white.T @ white
    system = system.transpose(0, 2, 1, 3).reshape(pairs**2, -1)
    forms += pairs * whitener @ prior @ whitener.T
    found = np.linalg.solve(system + pairs * np.eye(pairs**2), forms.ravel()).reshape(pairs, pairs)
    if np.linalg.eigvalsh(found)[0] <= 0:  # MINQUE does not promise a valid matrix
        return by_residuals
    return np.asarray(root @ (found + found.T) / 2 @ root.T)


def initial(segment: Segment) -> Weighted:
    covariance_m2 = segment.differenced(segment.series.variance_m2).mean(axis=0)
    return Weighted(segment, np.zeros(len(covariance_m2)), covariance_m2)


def remodel(
    parts: list[Weighted], solution: Solution, estimator: Estimator, window: int
) -> list[Weighted]:
    """The next model of one series' segments, from the residuals of the last."""
    fewest = min(window, max(len(part.segment) for part in parts))
    if fewest < FEWEST_EPOCHS:
        return parts
    own = {
        index: replace(part, correlation=_correlation(part.segment, solution.estimate))
        for index, part in enumerate(parts)
        if len(part.segment) >= fewest
    }
    residuals_m = {index: part.transformed_m(solution.estimate) for index, part in own.items()}
    priors_m2 = {index: initial(part.segment).covariance_m2 for index, part in own.items()}
    ratios = [np.mean(residuals_m[k] ** 2, axis=0) / priors_m2[k].diagonal() for k in own]
    factor = max(float(np.median(np.concatenate(ratios))), LEAST_FACTOR)
    for index, part in own.items():
        explained = np.empty(0)
        if estimator != "residual":
            root = triangularise(solution.root[part.segment.columns].T).T
            explained = part.segment.transformed(part.correlation)[..., :-1] @ root
        covariance_m2 = estimate_covariance(
            estimator, residuals_m[index], explained, part.covariance_m2, factor * priors_m2[index]
        )
        own[index] = replace(part, covariance_m2=covariance_m2)
    donor, models = own[min(own)], []
    for index, part in enumerate(parts):
        donor = own.get(index, donor)
        models.append(donor if index in own else borrow(part.segment, donor, factor))
    return models


def borrow(segment: Segment, donor: Weighted, factor: float) -> Weighted:
    """A segment too short for a model of its own takes that of the one before.

    A satellite new to it gets the a-priori variance times `factor`, and the highest correlation.
    """
    known = donor.segment.sats
    new = np.setdiff1d(segment.sats, known)
    variance_m2 = segment.series.variance_m2
    fresh_m2 = variance_m2[np.ix_(segment.epochs[1:], new)].mean(axis=0)
    fresh_m2 += variance_m2[donor.segment.epochs[-1], known[0]]
    # Of every satellite less the donor's pivot.
    joint_m2 = np.diag(np.append(np.zeros(len(known)), factor * fresh_m2))
    joint_m2[1 : len(known), 1 : len(known)] = donor.covariance_m2
    chosen = (segment.sats[:, None] == np.append(known, new)).astype(float)
    pairs = chosen[1:] - chosen[0]
    each = np.concatenate([[-1.0], donor.correlation, np.full(len(new), donor.correlation.max())])
    correlation = np.maximum(chosen[1:] @ each, chosen[0] @ each)
    return Weighted(segment, correlation, pairs @ joint_m2 @ pairs.T)


def _correlation(segment: Segment, estimate: Vector) -> Vector:
    return durbin_watson(segment.residuals_m(estimate)[1:])
