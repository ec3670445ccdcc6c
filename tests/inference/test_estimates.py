"""LS-means, tests and df against least squares, where they have closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mmrm_pipeline import InputError, likelihood_ratio_test
from mmrm_pipeline.simulation.trials import parallel_trial
from tests.designs import fit_design, fit_trial, quiet_fit, random_design


def residual_sum(data, *blocks):
    x = np.column_stack([np.ones(len(data)), *blocks])
    return ((data["Y"] - x @ np.linalg.lstsq(x, data["Y"])[0]) ** 2).sum()


def test_types_1_2_and_3_are_the_classical_sums_of_squares():
    data = random_design(1).query("not (ARM == 'A' and SEX == 'F' and VISIT > 1)")
    dummies = [pd.get_dummies(data[name]).to_numpy(float) for name in ("ARM", "SEX")]
    a, b = (columns[:, :-1] - columns[:, -1:] for columns in dummies)
    ab = a * b
    full = residual_sum(data, a, b, ab)
    sums = {
        "type1": [
            residual_sum(data) - residual_sum(data, a),
            residual_sum(data, a) - residual_sum(data, a, b),
        ],
        "type2": [residual_sum(data, other) - residual_sum(data, a, b) for other in (b, a)],
        "type3": [residual_sum(data, other, ab) - full for other in (b, a)],
    }
    fitted = quiet_fit(data, formula="Y ~ ARM*SEX", df="residual")
    for kind, (of_a, of_b) in sums.items():
        squares = np.array([of_a / 2, of_b, (residual_sum(data, a, b) - full) / 2])
        assert_allclose(getattr(fitted, kind)()["f"], squares / full * (len(data) - 6), rtol=1e-9)


def test_weights_and_covariate_values_of_lsmeans():
    data = random_design(2)
    data.loc[data["ID"] < 6, "Y"] = np.nan
    used, female = data.dropna(), data["SEX"] == "F"
    x = np.column_stack([pd.get_dummies(used["ARM"]), used["SEX"] == "F", used["X"]]).astype(float)
    *arms, sex, slope = np.linalg.lstsq(x, used["Y"])[0]
    fitted = quiet_fit(data, formula="Y ~ ARM + SEX + X")
    for options, share, value in [
        ({}, 0.5, used["X"].mean()),
        ({"weights": "observed"}, female.mean(), used["X"].mean()),
        ({"covariate_means": "all"}, 0.5, data["X"].mean()),
        ({"at": {"X": 3}}, 0.5, 3),
    ]:
        expected = np.array(arms) + share * sex + value * slope
        assert_allclose(fitted.lsmeans("ARM", **options)["estimate"], expected, rtol=1e-10)


def test_trends_equal_columns_made_by_hand():
    data = random_design(3).assign(
        T2=lambda d: d["TIME"] ** 2, OVER=lambda d: (d["TIME"] - 1.5).clip(0)
    )
    for trend, extra, value in (("poly(TIME, 2)", "T2", 4), ("spline(TIME, 1.5)", "OVER", 0.5)):
        ours = fit_design(data, formula=f"Y ~ ARM * {trend}").lsmeans("ARM", at={"TIME": 2})
        by_hand = fit_design(data, formula=f"Y ~ ARM * (TIME + {extra})")
        expected = by_hand.lsmeans("ARM", at={"TIME": 2, extra: value})
        assert_allclose(ours[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-9)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_contrast_with_a_margin_is_the_shifted_t_test(alternative):
    data = parallel_trial(4, 40, 1)
    a, b = (group["CHG"] for _, group in data.groupby("ARM"))
    parts = [(1, {"ARM": "B"}), (-1, {"ARM": "A"})]
    ours = fit_trial(data, formula="CHG ~ ARM").contrast(
        parts, alternative=alternative, null=-2, confidence=0.9
    )
    assert ours["p"] == pytest.approx(stats.ttest_ind(b + 2, a, alternative=alternative).pvalue)
    assert_allclose([ours["lower"], ours["upper"]], stats.ttest_ind(b, a).confidence_interval(0.9))


def test_weights_that_cancel_only_roughly_stay_estimable():
    fitted = fit_trial(parallel_trial(5, visits=3))
    parts = [(weight, {"AVISIT": f"Week {n}"}) for n, weight in ((1, 0.1), (2, 0.2), (3, -0.3))]
    expected = fitted.lsmeans("AVISIT")["estimate"] @ np.array([0.1, 0.2, -0.3])
    assert fitted.contrast(parts)["estimate"] == pytest.approx(expected)


def test_counted_df_of_a_split_plot():
    data = parallel_trial(6, 20, 3, dropout=0, skipped=0)
    model = {"formula": "CHG ~ ARM*AVISIT", "covariance": "VC", "random": [{"subject": "USUBJID"}]}
    for df in ("between-within", "containment", "satterthwaite", "kenward-roger"):
        assert_allclose(fit_trial(data, df=df, **model).type3()["den_df"], [18, 36, 36], rtol=1e-6)
    assert list(fit_trial(data, df="residual", **model).type3()["den_df"]) == [54] * 3
    assert (
        list(fit_trial(data, formula=model["formula"], df="between-within").type3()["den_df"])
        == [18] * 3
    )


def test_cr2_of_two_equal_groups_has_welchs_standard_error():
    data = parallel_trial(7, 25, 1)
    a, b = (group["CHG"] for _, group in data.groupby("ARM"))
    ours = fit_trial(data, formula="CHG ~ ARM", vcov="cr2").differences("ARM").iloc[0]
    assert ours["t"] == pytest.approx(stats.ttest_ind(a, b, equal_var=False).statistic)


def test_likelihood_ratio_tests():
    data = random_design(8)
    small, large = (quiet_fit(data, formula=f, method="ML") for f in ("Y ~ X", "Y ~ X + ARM"))
    chi2 = len(data) * np.log(
        residual_sum(data, data["X"]) / residual_sum(data, data["X"], pd.get_dummies(data["ARM"]))
    )
    assert likelihood_ratio_test(small, large) == pytest.approx(
        {"chi2": chi2, "df": 2, "p": stats.chi2.sf(chi2, 2)}
    )
    recoded = fit_design(data.assign(X=data["X"] * 10), formula="Y ~ 0 + TIME + X + ARM")
    tests = [
        likelihood_ratio_test(fit_design(data, covariance="CS"), un)
        for un in (fit_design(data), recoded)
    ]
    assert tests[0] == pytest.approx(tests[1])
    assert tests[0]["df"] == 8


@pytest.mark.parametrize(
    ("smaller", "message"),
    [
        ({"formula": "Y ~ ARM + X", "covariance": "CS"}, "REML likelihoods cannot be compared"),
        ({"formula": "Y ~ ARM + X + W", "covariance": "CS"}, "REML likelihoods cannot be compared"),
        ({"method": "ML", "covariance": "CS"}, "same method"),
        ({"covariance": "CSH"}, "not a special case"),
        ({"covariance": "ARH(1)"}, "not a special case"),
        ({"covariance": "CS", "weights": "W"}, "same rows"),
    ],
)
def test_likelihood_ratio_refusals(smaller, message):
    data = random_design(9, visits=6)
    with pytest.raises(InputError, match=message):
        likelihood_ratio_test(fit_design(data, **smaller), fit_design(data, covariance="TOEP"))


def test_the_summary_shows_the_fit():
    fitted = fit_trial(parallel_trial(10))
    for part in (f"{fitted.minus2_loglik:.8f}", "UN(4,4)", "ARM=A;AVISIT=Week 1", "MIVQUE0"):
        assert part in fitted.summary()
