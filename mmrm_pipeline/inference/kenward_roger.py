"""Kenward-Roger (1997) and Satterthwaite inference.

Rows arrive whitened, as L·C with Φ = CCᵀ, so that Φ is the identity here.
"""

import numpy as np

from mmrm_pipeline.model.arrays import Floats
from mmrm_pipeline.model.derivatives import sandwiched
from mmrm_pipeline.model.ladder import Solution


def adjusted_covariance(solution: Solution, second_derivatives: bool) -> Floats:
    """Φ + 2Φ (Σ AᵀK_gA - Σ w_jk P_jΦP_k) Φ, with K_g = Σ w_jk (D_j W_g D_k - D_jk / 4)."""
    point, w = solution.point, solution.theta_covariance
    q, p = point.p.shape[:2]
    mixed = (w @ point.p.reshape(q, -1)).reshape(q * p, p)
    correction = -point.p.reshape(q * p, p).T @ mixed
    for one in point.sums:
        k = sandwiched(one.d, one.w, w[one.stack.square])
        for placement in one.stack.placements:
            span, structure = placement.parameters, placement.structure
            if second_derivatives and not structure.linear:
                k -= (
                    placement.expand(structure.weighted_second(point.theta[span], w[span, span]))
                    / 4
                )
        a = np.ascontiguousarray(one.a_and_u[..., :-1])
        correction += a.reshape(-1, p).T @ (k[one.stack.compressed.pattern_of_row] @ a).reshape(
            -1, p
        )
    return np.asarray(np.eye(p) + correction + correction.T)


def row_df(solution: Solution, rows: Floats) -> Floats:
    """2 (lᵀΦl)² / gᵀwg with g_j = lᵀΦP_jΦl. Both methods give this for a single row."""
    slopes = ((rows @ solution.point.p) * rows).sum(axis=2)
    spread = ((solution.theta_covariance @ slopes) * slopes).sum(axis=0)
    return np.asarray(2 * (rows**2).sum(axis=1) ** 2 / spread)


def satterthwaite_df(solution: Solution, rows: Floats) -> float:
    """Fai and Cornelius (1996): match the mean of a sum of independent squared t statistics."""
    df = row_df(solution, np.linalg.svd(rows, full_matrices=False)[2])
    if np.ptp(df) < 1e-8 * df[0]:
        return float(df.mean())
    mean = (df[df > 2] / (df[df > 2] - 2)).sum()
    return float(2 * mean / (mean - len(df))) if mean > len(df) else np.nan


def scale_and_df(solution: Solution, rows: Floats) -> tuple[float, float]:
    """The factor λ for the Wald F of several rows, and its denominator df m."""
    size, w = len(rows), solution.theta_covariance
    directions = np.linalg.qr(rows.T)[0]
    projected = directions.T @ solution.point.p @ directions
    flat, traces = projected.reshape(len(w), -1), projected.trace(0, 1, 2)
    a1, a2 = traces @ w @ traces, np.vdot(w @ flat, flat)
    if abs(a1 - size * a2) < 1e-9 * a1:
        # The limit of the formulas below, which are 0/0 at m = 2 and m = 4.
        return 1.0, float(2 * size / a2)
    b = (a1 + 6 * a2) / (2 * size)
    g = ((size + 1) * a1 - (size + 4) * a2) / ((size + 2) * a2)
    c1, c2, c3 = np.array([g, size - g, size + 2 - g]) / (3 * size + 2 * (1 - g))
    mean = 1 / (1 - a2 / size)
    variance = 2 / size * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    df = 4 + (size + 2) / (size * variance / (2 * mean**2) - 1)
    scale = df / (mean * (df - 2))
    return (float(scale), float(df)) if df > 0 and scale > 0 else (np.nan, np.nan)
