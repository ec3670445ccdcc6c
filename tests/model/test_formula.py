import pytest

from mmrm_pipeline import InputError
from mmrm_pipeline.model.formula import parse_formula, parse_terms


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("y ~ a*b + c", ["Intercept", "a", "b", "a:b", "c"]),
        ("y ~ 0 + b:a + a:b + `x y`", ["b:a", "x y"]),
        ("y ~ a:poly(t, 2)", ["Intercept", "a:t", "a:t^2"]),
        (
            "y ~ spline(age, 16, 17.5, -1)",
            ["Intercept", "age", "(age-16)+", "(age-17.5)+", "(age+1)+"],
        ),
    ],
)
def test_terms_keep_their_order(text, names):
    assert [term.name for term in parse_formula(text).terms] == names


def test_random_terms_have_an_intercept_unless_dropped():
    assert [parse_terms(text).text for text in ("1", "t", "0 + f")] == ["1", "1 + t", "0 + f"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ log(x)", "not allowed"),
        ("y ~ {print(1)}", "not allowed"),
        ("y ~ {import os}", "cannot be read"),
        ("y ~ poly(t, 99)", "not allowed"),
        ("log(y) ~ x", "one column name"),
        ("a + b", "must look like"),
        ("y ~ y + a", "both sides"),
        ("y ~ t^2", "poly"),
        ("y ~ 0", "no terms"),
        ("y ~ " + "*".join("abcdefghijklmnopqrstuvwx"), "more than 5000"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)
