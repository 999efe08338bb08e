"""Fits the SCADS Director's two models (section 5.4): a capacity boundary and a copy's speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from zoolander.api.scaling import Boundary, CopyFactor
from zoolander.errors import UserError
from zoolander.model.distribution import Floats
from zoolander.sizing.copying import copy_terms

_BOUNDARY_RIDGE: Final = 1e-4
"""A penalty on the coefficients, which would go to infinity if a line separated the trials."""
_COPY_RIDGE: Final = 1e-2
_FARTHEST: Final = 2.0
"""No boundary is put beyond this many times the highest load that met the objective."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One steady load, and whether the store met the objective under it."""

    reads: float
    writes: float
    """Like `reads`, this is in accesses a second."""
    service_level: float
    """The share of accesses that finished in time, from 0 to 1."""
    met: bool


@dataclass(frozen=True, kw_only=True)
class CopyTrial:
    """One timed move, under a load of `reads` and `writes` a second."""

    allowed_bytes_per_second: int
    reads: float
    writes: float
    bytes: float
    seconds: float

    @property
    def factor(self) -> float:
        """The share of its allowed rate that the copy achieved."""
        return self.bytes / self.seconds / self.allowed_bytes_per_second


def fit_boundary(trials: Sequence[Trial]) -> Boundary:
    """The line on which a logistic regression gives even odds of meeting the objective."""
    loads = np.array([(trial.reads, trial.writes) for trial in trials])
    missed = np.array([not trial.met for trial in trials])
    if missed.all():
        best = max(trials, key=lambda trial: trial.service_level)
        raise UserError(
            f"the objective was missed at every load, at best with {best.service_level:.2%} in "
            "time: loosen it, raise duplicates.min, or calibrate on a quieter machine"
        )
    if not missed.any():
        raise UserError(
            "the objective was met at every load, so there is no boundary to fit: raise --max-rate"
        )
    scale = loads.max(axis=0)
    terms = np.c_[np.ones(len(loads)), loads / scale]

    def loss(weights: Floats) -> tuple[float, Floats]:
        logits = terms @ weights
        value = np.sum(np.logaddexp(0, logits) - missed * logits)
        slope = terms.T @ (expit(logits) - missed)
        return value + _BOUNDARY_RIDGE * weights @ weights, slope + 2 * _BOUNDARY_RIDGE * weights

    # More load never helps.
    bounds = [(None, None), (0, None), (0, None)]
    weights = minimize(loss, np.zeros(3), jac=True, method="L-BFGS-B", bounds=bounds).x
    if weights[0] >= 0:
        raise UserError(
            "light loads missed the objective as often as heavy ones, so load is not the cause: "
            "lengthen --trial, loosen the objective, or calibrate on a quieter machine"
        )
    farthest = _FARTHEST * loads[~missed].sum(axis=1).max()
    reads, writes = (-weights[0] * scale / np.maximum(weights[1:], 1e-12)).clip(1, farthest)
    return Boundary(reads=_rounded(reads), writes=_rounded(writes))


def fit_copy_factor(copies: Sequence[CopyTrial]) -> CopyFactor:
    """Fits by ridge regression, since there are hardly more copies than terms."""
    terms = np.array([copy_terms(c.allowed_bytes_per_second, c.reads, c.writes) for c in copies])
    scale = np.maximum(terms.max(axis=0), 1e-9)
    penalty = np.sqrt(_COPY_RIDGE) * np.eye(terms.shape[1])[1:]
    factors = np.append([copy.factor for copy in copies], np.zeros(len(penalty)))
    weights = np.linalg.lstsq(np.r_[terms / scale, penalty], factors)[0] / scale
    constant, *rest = map(_rounded, weights)
    return CopyFactor(
        constant=constant, rate=tuple(rest[:2]), reads=tuple(rest[2:4]), writes=tuple(rest[4:])
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
