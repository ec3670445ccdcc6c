import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mmrm_pipeline.inference import multiplicity

P = np.array([0.03, 0.01, np.nan, 0.015])


def test_stepwise_methods_keep_an_inestimable_comparison_in_the_family():
    assert_allclose(multiplicity.bonferroni(P), [0.12, 0.04, np.nan, 0.06])
    assert_allclose(multiplicity.holm(P), [0.06, 0.04, np.nan, 0.045])
    assert_allclose(multiplicity.fixed_sequence(P), [0.03, 0.03, np.nan, 1])


@pytest.mark.parametrize(
    ("arms", "df", "alternative", "critical"),
    [
        (2, 10, "two-sided", 2.57),
        (3, 20, "two-sided", 2.54),
        (4, 30, "greater", 2.25),
        (2, 5, "greater", 2.44),
    ],
)
def test_dunnetts_published_five_percent_points(arms, df, alternative, critical):
    correlation = (1 + np.eye(arms)) / 2
    above, below = (
        multiplicity.dunnett(np.full(arms, t), np.full(arms, df), correlation, alternative)[0]
        for t in (critical - 0.005, critical + 0.005)
    )
    assert above > 0.05 > below


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_dunnett_with_unequal_arms_agrees_with_scipy(alternative):
    rng, sizes = np.random.default_rng(1), np.array([8, 15, 30])
    control, *arms = (
        rng.normal(mean, 1, n) for mean, n in zip([0, 1, -0.6, 0.3], [12, *sizes], strict=True)
    )
    expected = stats.dunnett(*arms, control=control, alternative=alternative, rng=1)
    loadings = np.sqrt(sizes / (sizes + 12))
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    ours = multiplicity.dunnett(expected.statistic, np.full(3, 61), correlation, alternative)
    assert_allclose(ours, expected.pvalue, atol=5e-4)  # scipy integrates by simulation


@pytest.mark.parametrize(("t", "df"), [(0.3, 2), (2.0, 12.5), (6.0, 200), (3.0, 1e5)])
def test_dunnett_for_one_comparison_is_the_t_test(t, df):
    ours = multiplicity.dunnett(np.array([t]), np.array([df]), np.eye(1), "two-sided")
    assert ours[0] == pytest.approx(2 * stats.t.sf(t, df), rel=1e-7)
