import math

import pytest

from mmrm_pipeline.report import numbers


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (2.675, 2, "2.68"),  # stored as 2.67499999999999982
        (-2.675, 2, "-2.68"),
        (1.005, 2, "1.01"),
        (0.125, 2, "0.13"),  # an exact half, which Python rounds to even
        (2.5, 0, "3"),
        (-0.5, 0, "-1"),
        (100.125 - 100.1 + 0.1, 2, "0.13"),
        (64.1 - 63.975, 2, "0.13"),  # 0.12499999999999289
        (2.6749999, 2, "2.67"),
        (1234567.675, 2, "1234567.68"),
        (3087.84303515, 8, "3087.84303515"),
        (9.995, 2, "10.00"),
        (-0.004, 2, "0.00"),
        (-0.0, 1, "0.0"),
        (1e-300, 8, "0.00000000"),
        (1e22, 1, "10000000000000000000000.0"),
        (math.nan, 2, "NE"),
        (-math.inf, 2, "NE"),
    ],
)
def test_rounds_half_away_from_zero(value, decimals, text):
    assert numbers.fixed(value, decimals) == text


def test_every_half_cent_rounds_outwards():
    for cents in range(2000):
        half, expected = float(f"{cents * 10 + 5}e-3"), divmod(cents + 1, 100)
        assert numbers.fixed(half, 2) == "{}.{:02}".format(*expected)
        assert numbers.fixed(-half, 2) == "-{}.{:02}".format(*expected)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "<0.0001"),
        (0.00009, "<0.0001"),
        (0.0001, "0.0001"),
        (0.04995, "0.0500"),
        (0.9999, "0.9999"),
        (0.99991, ">0.9999"),
        (1.0, ">0.9999"),
        (math.nan, "NE"),
    ],
)
def test_p_values(value, text):
    assert numbers.p_value(value).text == text


@pytest.mark.parametrize(
    ("cell", "text", "head"),
    [
        (numbers.with_spread(-12.345, 0.5, 2), "-12.35 (0.500)", "-12"),
        (numbers.with_spread(3, math.nan, 1), "3.0 (NE)", "3"),
        (numbers.with_spread(math.nan, math.nan, 1), "NE", "NE"),
        (numbers.interval(-0.001, 2, 2), "(0.00, 2.00)", "(0"),
        (numbers.interval(-3, 2, 0), "(-3, 2)", "(-3"),
        (numbers.with_interval(1, -3, 5, 1), "1.0 (-3.0, 5.0)", "1"),
        (numbers.with_percent(12, 15.25), "12 (15.3)", "12"),
        (numbers.with_percent(0, 0), "0", "0"),
        (numbers.significant(0.000123456), "0.0001235", "0"),
        (numbers.significant(123456.7), "123457", "123457"),
        (numbers.significant(-1.23456e-12), "-1.235E-12", "-1"),
        (numbers.degrees_of_freedom(230.95), "231.0", "231"),
        (numbers.degrees_of_freedom(12), "12", "12"),
    ],
)
def test_cells_and_where_they_align(cell, text, head):
    assert (cell.text, cell.head) == (text, head)
