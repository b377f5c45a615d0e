"""The two regressions of multiple imputation, fitted to counts of identical rows.

Coefficients are drawn by the Bayesian bootstrap: each case gets an exponential weight, and the model is refitted.
Draws from a normal approximation would overstate the risk in every level with few events.
"""

import numpy as np
from scipy import sparse

from velib.models.logistic import Logistic
from velib.models.newton import Derivatives, maximise

_LOG_ODDS_SPREAD = 2.5


def _ridge(size: int, weight: float) -> np.ndarray:
    """Keeps a level without events finite, and one without cases at the average. Column 0 is the intercept."""
    return np.append(0.0, np.full(size - 1, weight))


def draw_logistic(design: sparse.csr_array, yes: np.ndarray, no: np.ndarray, random: np.random.Generator) -> np.ndarray:
    yes, no, size = random.gamma(yes), random.gamma(no), design.shape[1]
    likelihood, ridge = Logistic(design, yes + no, yes), _ridge(size, _LOG_ODDS_SPREAD**-2)

    def penalised(point: np.ndarray) -> Derivatives:
        loglik, score, information, _ = likelihood(point)
        return Derivatives(loglik - ridge @ point**2 / 2, score - ridge * point, information + np.diag(ridge))

    return maximise(penalised, size, start=np.eye(1, size)[0] * np.log(yes.sum() / no.sum())).coefficients


def draw_linear(
    design: sparse.csr_array, response: np.ndarray, counts: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The coefficients and the residuals' standard deviation."""
    weights = random.gamma(counts)
    weights *= counts.sum() / weights.sum()
    moments = (design.T @ (sparse.diags_array(weights) @ design)).toarray()
    inverse = np.linalg.inv(moments + np.diag(_ridge(len(moments), 1.0)))
    coefficients = inverse @ (design.T @ (weights * response))
    freedom = max(counts.sum() - float(np.sum(inverse * moments)), 1.0)
    return coefficients, float(np.sqrt(weights @ (response - design @ coefficients) ** 2 / freedom))
