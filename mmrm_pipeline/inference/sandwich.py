"""The sandwich estimator, plain and bias-reduced. Rows arrive whitened, so Φ is the identity."""

from dataclasses import dataclass

import numpy as np

from mmrm_pipeline.inference.subjects import (
    inverse_times,
    subject_chunks,
    weighted_residuals,
    whitened_design,
)
from mmrm_pipeline.model.arrays import Floats, transposed
from mmrm_pipeline.model.likelihood import Point


def empirical_covariance(point: Point) -> Floats:
    """Φ (Σ XᵢᵀWᵢrᵢ rᵢᵀWᵢXᵢ) Φ: SAS's EMPIRICAL, also called CR0."""
    problem = point.problem
    u = inverse_times(point, weighted_residuals(point)[:, None])[:, 0] * problem.root_weights
    scores = problem.design.cross_by_group(u, problem.layout.subjects) @ point.to_columns
    return scores.T @ scores


@dataclass(frozen=True)
class BiasReduced:
    """CR2 of Bell and McCaffrey (2002), with the fitted V as the working model.

    With V = LLᵀ for a subject, `x` holds L⁻¹X and `g` holds LᵀAWX, in chunks (n, T, p), where
    A = L [Lᵀ(V - XΦXᵀ)L]^(-1/2) Lᵀ restores the variance that fitting takes from the residuals.
    """

    covariance: Floats
    x: list[Floats]
    g: list[Floats]

    def df(self, rows: Floats) -> float:
        """The df of the Wishart with the same total variance (Pustejovsky and Tipton, 2018).

        Their Ω^st, of subjects by subjects, is diag(own_st) - H_s H_tᵀ, and is never formed.
        """
        size = len(rows)
        own, h = self._moments(rows)
        mean = own.sum(axis=0) - np.einsum("nsp,ntp->st", h, h)
        values, vectors = np.linalg.eigh(mean)
        if values[0] <= 1e-12 * values[-1]:
            return np.nan
        standardise = (vectors / np.sqrt(values)) @ vectors.T
        own, h = standardise @ own @ standardise, standardise @ h
        within = h @ transposed(h)
        flat = h.reshape(len(h), -1)
        cross = (flat.T @ flat).reshape(size, h.shape[2], size, h.shape[2])
        own_trace, within_trace = own.trace(0, 1, 2), within.trace(0, 1, 2)
        variance = (
            np.vdot(own, own - 2 * within)
            + own_trace @ (own_trace - 2 * within_trace)
            + np.einsum("satb,tasb->", cross, cross)
            + np.vdot(cross, cross)
        )
        return float(size * (size + 1) / variance)

    def _moments(self, rows: Floats) -> tuple[Floats, Floats]:
        g = [chunk @ rows.T for chunk in self.g]
        own = np.concatenate([transposed(chunk) @ chunk for chunk in g])
        return own, np.concatenate([transposed(a) @ x for a, x in zip(g, self.x, strict=True)])


def bias_reduced(point: Point) -> BiasReduced:
    design, residuals = whitened_design(point), weighted_residuals(point)
    covariance, xs, gs = np.zeros((design.shape[1],) * 2), [], []
    for chunk in subject_chunks(point):
        x = np.linalg.solve(chunk.root, chunk.take(design))
        r = np.linalg.solve(chunk.root, chunk.take(residuals)[..., None])
        # LᵀL for the V of the rows as measured, since A is not invariant to scaling by weights.
        unscaled = chunk.root * chunk.take(1 / point.problem.root_weights)[..., None]
        gram = transposed(unscaled) @ unscaled
        values, vectors = np.linalg.eigh(gram @ (gram - x @ (transposed(x) @ gram)))
        usable = values > 1e-13 * (gram**2).sum(axis=(1, 2))[:, None]
        inverse_root = vectors * (usable / np.sqrt(np.where(usable, values, 1)))[:, None, :]
        g = gram @ (inverse_root @ (transposed(vectors) @ x))
        scores = (transposed(g) @ r)[..., 0]
        covariance += scores.T @ scores
        xs.append(x)
        gs.append(g)
    return BiasReduced(covariance, xs, gs)
