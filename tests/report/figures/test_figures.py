"""Points are read off each figure through its own tick labels, as a reader would."""

import re

import numpy as np
import pytest

from mmrm_pipeline.plan.schema import ReportOptions
from mmrm_pipeline.report.catalogue import describe
from mmrm_pipeline.report.drawing import Figure, Label, Line, Markers
from mmrm_pipeline.report.figures import diagnostics, forest, over_time, profiles
from mmrm_pipeline.report.findings import Findings
from mmrm_pipeline.report.fonts import width
from tests.report.trials import ARMS

VISITS = ["Week 2", "Week 4", "Week 6", "Week 8"]


def of_kind(figure, kind):
    return [mark for mark in figure.marks if isinstance(mark, kind)]


def axis(figure, vertical=True):
    """The value at a position, from the labels of the first axis drawn in that direction."""
    numbers = [one for one in of_kind(figure, Label) if re.fullmatch(r"-?[\d.]+", one.text)]
    first, second = [one for one in numbers if one.align == (1 if vertical else 0.5)][:2]
    places = [one.y - 3 if vertical else one.x for one in (first, second)]
    return np.poly1d(np.polyfit(places, [float(first.text), float(second.text)], 1))


def series(figure):
    """The markers of each name in the legend."""
    keys = figure.marks[
        : next(at for at, one in enumerate(figure.marks) if getattr(one, "grey", 0) == 0.9)
    ]
    names = [one.text for one in keys if isinstance(one, Label)]
    looks = [(one.shape, one.fill) for one in keys if isinstance(one, Markers)]
    drawn = [one for one in figure.marks[len(keys) :] if isinstance(one, Markers)]
    return {
        name: [point for one in drawn if (one.shape, one.fill) == look for point in one.points]
        for name, look in zip(names, looks, strict=False)
    }


@pytest.mark.parametrize(
    ("draw", "table", "names"),
    [
        (over_time.lsmeans_plot, "lsmeans", {arm: arm for arm in ARMS}),
        (
            over_time.differences_plot,
            "differences",
            {f"{arm} vs {ARMS[0]}": arm for arm in ARMS[1:]},
        ),
    ],
)
def test_estimates_and_intervals(varied, draw, table, names):
    (figure,) = draw(Findings(varied.results["options"])).parts
    value, points = axis(figure), series(figure)
    ticks = {one.text: one.x for one in of_kind(figure, Label)}
    assert points.keys() == names.keys()
    for name, arm in names.items():
        for visit, (x, y) in zip(VISITS, points[name], strict=True):
            expected = varied.values("options", table, treatment=arm, visit=visit)
            bar = next(
                one
                for one in of_kind(figure, Line)
                if {px for px, _ in one.points} == {x}
                and abs(one.points[0][1] - one.points[1][1]) > 5
            )
            shown = [value(y), *(value(end) for _, end in bar.points)]
            assert shown == pytest.approx([expected[one] for one in ("estimate", "lower", "upper")])
            assert abs(x - ticks[visit]) < 10


def test_the_n_at_each_visit_and_a_gap_where_there_is_nobody(varied):
    (figure,) = over_time.lsmeans_plot(Findings(varied.results["gap"])).parts
    texts = [one.text for one in of_kind(figure, Label)]
    expected = ["Number of subjects"]
    for arm in ARMS:
        counts = [varied.values("gap", "subjects", treatment=arm, visit=one) for one in VISITS]
        expected += [arm, *(f"{one['n']:.0f}" for one in counts)]
    assert texts[-len(expected) :] == expected
    assert [len(points) for points in series(figure).values()] == [4, 4, 3]


def test_observed_means(varied):
    figure = profiles.profiles_plot(Findings(varied.results["options"])).parts[0]
    for arm, points in series(figure).items():
        match = {"term": "response", "treatment": arm}
        means = [varied.values("options", "observed", visit=one, **match)["mean"] for one in VISITS]
        assert [axis(figure)(y) for _, y in points] == pytest.approx(means)


def test_forest_plot(varied):
    figures = forest.forest_plot(Findings(varied.results["options"])).parts
    for arm, figure in zip(ARMS[1:], figures, strict=True):
        value = axis(figure, vertical=False)
        rows = {one.y - 3: one.text for one in of_kind(figure, Label) if one.x < 10}
        shown = {rows[y]: value(x) for one in of_kind(figure, Markers) for x, y in one.points}
        expected = {
            sex: varied.values("options", "subgroups", treatment=arm, group=sex) for sex in "FM"
        }
        expected["Overall"] = varied.values("options", "differences", treatment=arm, visit="Week 8")
        assert shown == pytest.approx({name: one["estimate"] for name, one in expected.items()})
        (margin,) = (one for one in of_kind(figure, Line) if one.dash)
        assert value(margin.points[0][0]) == pytest.approx(1.5)


def test_the_outlier_is_in_the_residual_plot(varied):
    results = varied.results["options"]
    (figure,) = diagnostics.residuals_plot(Findings(results)).parts
    outlier = results.observations.sort_values("scaled_residual").iloc[-1]
    x, y = min(of_kind(figure, Markers)[0].points, key=lambda point: point[1])
    assert outlier["subject"] == "S-003"
    assert axis(figure)(y) == pytest.approx(outlier["scaled_residual"])
    assert axis(figure, vertical=False)(x) == pytest.approx(outlier["fitted"])
    assert len(of_kind(figure, Markers)) == 3


def test_covariance_by_lag_and_semivariogram(varied):
    (figure,) = diagnostics.lag_plot(Findings(varied.results["options"])).parts
    points = series(figure)
    assert list(points) == [
        "Observed",
        *(f"Fitted: {one}" for one in ("UN", "CS", "AR(1)", "TOEP")),
    ]
    lags = [varied.values("options", "lags", term="AR(1)", level=f"lag={at}") for at in range(4)]
    shown = [axis(figure)(y) for _, y in points["Fitted: AR(1)"]]
    assert shown == pytest.approx([one["covariance"] for one in lags])

    (figure,) = diagnostics.variogram_plot(Findings(varied.results["spatial"])).parts
    first = varied.values("spatial", "variogram", term="observed", level="point=1")
    x, y = series(figure)["Observed"][0]
    shown = axis(figure, vertical=False)(x), axis(figure)(y)
    assert shown == pytest.approx((first["distance"], first["semivariance"]))


def test_nothing_is_drawn_outside_a_figure(varied, demo):
    everything = [*varied.results.values(), *demo.results.values()]
    displays = (
        one for results in everything for one in describe(Findings(results), ReportOptions())
    )
    figures = [part for one in displays for part in one.parts if isinstance(part, Figure)]
    assert len(figures) > 40
    for figure in figures:
        points = [point for mark in of_kind(figure, Line | Markers) for point in mark.points]
        for label in of_kind(figure, Label):
            length = width(label.text, label.size, label.bold)
            for along in (-label.align * length, (1 - label.align) * length):
                upright = (label.x - label.size * 0.7, label.y - along)
                points.append(upright if label.upright else (label.x + along, label.y))
        assert all(0 <= x <= figure.width and 0 <= y <= figure.height for x, y in points)
