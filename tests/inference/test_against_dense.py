"""The fast path against the textbook one, for every kind of covariance model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.dense import Dense
from tests.designs import MODELS, design_matrix, fit_design, random_design

ARM_ROWS = np.eye(5)[1:3]


def fit_both(name, seed, **options):
    data = random_design(seed)
    fitted = fit_design(data, stopping="exact", **MODELS[name], **options)
    parameters = fitted.covariance_parameters()
    keys = list(zip(parameters["term"], parameters["level"], strict=True))
    dense = Dense(data, design_matrix(data), MODELS[name], keys)
    return fitted, dense, parameters["estimate"].to_numpy()


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS)))
def test_likelihood_estimates_and_kenward_roger(name, seed):
    fitted, dense, theta = fit_both(name, seed)
    assert not fitted.covariance_parameters()["boundary"].any()
    assert fitted.minus2_loglik == pytest.approx(dense.minus2_loglik(theta), abs=1e-8)
    expected = dense.kenward_roger(theta, ARM_ROWS)
    errors = np.sqrt(expected["weights"].diagonal())
    assert_allclose(fitted.covariance_parameters()["se"], errors, rtol=1e-6)
    for step in np.diag(errors * 1e-3):
        assert (
            dense.minus2_loglik(theta + step)
            > fitted.minus2_loglik
            < dense.minus2_loglik(theta - step)
        )
    coefficients = fitted.coefficients().dropna()
    assert_allclose(coefficients["estimate"], dense.solve(theta)[2], rtol=1e-8)
    assert_allclose(coefficients["se"], np.sqrt(expected["adjusted"].diagonal()), rtol=1e-6)
    arm = fitted.type3().iloc[0]
    assert_allclose([arm["f"], arm["den_df"]], [expected["f"], expected["df"]], rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["UN", "AR(1) intercept", "SP(EXP)", "UN weighted", "TOEP grouped"]
)
def test_sandwiches(name):
    for vcov in ("empirical", "cr2"):
        fitted, dense, theta = fit_both(name, 40, vcov=vcov)
        se, df = dense.sandwich(theta, ARM_ROWS[0], reduce_bias=vcov == "cr2")
        actual = fitted.coefficients().iloc[1]
        assert actual["se"] == pytest.approx(se, rel=1e-8)
    assert actual["df"] == pytest.approx(df, rel=1e-8)


@pytest.mark.parametrize("name", ["AR(1) intercept", "slopes weighted", "nested", "crossed"])
def test_blups_predictions_and_scaled_residuals(name):
    fitted, dense, theta = fit_both(name, 41)
    w, phi, beta, r = dense.solve(theta)
    projection = w - w @ dense.x @ phi @ dense.x.T @ w
    effects, predicted = fitted.random_effects(), dense.x @ beta
    for (z, g), (_, actual) in zip(
        dense.random(theta), effects.groupby("effect", sort=False), strict=True
    ):
        actual = actual.sort_values("subject", key=lambda ids: ids.astype(int), kind="stable")
        assert_allclose(actual["estimate"], g @ z.T @ w @ r, atol=1e-9)
        assert_allclose(actual["se"] ** 2, (g - g @ z.T @ projection @ z @ g).diagonal(), rtol=1e-8)
        predicted += z @ g @ z.T @ w @ r
    residuals = fitted.residuals()
    assert_allclose(residuals["predicted"], predicted, rtol=1e-9)
    assert_allclose(residuals["residual"], r, atol=1e-9)
    assert (residuals["scaled_residual"] ** 2).sum() == pytest.approx(r @ w @ r)


def test_scaled_residuals_follow_the_order_of_visits():
    fitted, dense, theta = fit_both("UN", 42)
    order = np.lexsort((dense.data["VISIT"], dense.data["ID"]))
    root = np.linalg.cholesky(dense.v(theta)[np.ix_(order, order)])
    expected = np.linalg.solve(root, dense.solve(theta)[3][order])
    assert_allclose(fitted.residuals()["scaled_residual"].to_numpy()[order], expected, atol=1e-9)


def test_compression_of_large_patterns_changes_nothing():
    data = random_design(43, subjects=150, visits=3)
    model = {"covariance": "UN", "weights": "W"}
    fitted = fit_design(data, **model)
    assert len(fitted.problem.compressed[0].data) < 75
    parameters = fitted.covariance_parameters()
    dense = Dense(data, design_matrix(data), model, [(term, "") for term in parameters["term"]])
    theta = parameters["estimate"].to_numpy()
    assert fitted.minus2_loglik == pytest.approx(dense.minus2_loglik(theta), abs=1e-8)
    assert_allclose(fitted.coefficients().dropna()["estimate"], dense.solve(theta)[2], rtol=1e-9)
