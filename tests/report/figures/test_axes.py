import math
from itertools import pairwise

import pytest

from mmrm_pipeline.report.drawing import Line, Markers
from mmrm_pipeline.report.figures import axes
from mmrm_pipeline.report.fonts import width


@pytest.mark.parametrize(
    "values",
    [[0, 1], [-3.2, 47], [1e-6, 3e-6], [1e6, 1e6 + 2], [5, 5], [0], [math.nan], [-9, -8.7]],
)
def test_a_scale_holds_its_values_and_ticks_say_where_they_are(values):
    scale = axes.number_scale(values)
    assert all(0 < scale(value) < 1 for value in values if math.isfinite(value))
    assert 2 <= len(scale.ticks) <= 9
    for value, text in scale.ticks:
        assert scale(float(text)) == pytest.approx(scale(value), abs=1e-6)


@pytest.mark.parametrize(
    ("visits", "places"),
    [
        (["Baseline", "Week 2", "Week 4", "Week 12"], [0, 2, 4, 12]),
        (["Day 1", "Week 2", "Month 6"], [0, 1, 2]),  # the units differ
        (["Week 1", "Week 2", "Week 104"], [0, 1, 2]),  # the first two would collide
        (["Week 4", "Week 8", "End of treatment"], [0, 1, 2]),
        (["Overall"], [0]),
    ],
)
def test_visits_are_placed_by_time_when_their_names_allow(visits, places):
    assert [place for place, _ in axes.visit_scale(visits, 0, 500).ticks] == places


@pytest.mark.parametrize("name", ["Week", "Randomisation visit"])
@pytest.mark.parametrize("visits", [3, 20, 100])
def test_visit_labels_never_overlap(name, visits):
    labels, _ = axes.tick_labels(axes.visit_scale([f"{name} {at}" for at in range(visits)], 0, 560))
    line = [label for label in labels if label.y == labels[0].y]
    halves = [one.size / 2 if one.upright else width(one.text, one.size) / 2 for one in line]
    assert len(line) >= min(visits, 50)
    for (left, before), (right, after) in pairwise(zip(line, halves, strict=True)):
        assert left.x + before <= right.x - after


def test_long_names_that_differ_at_the_end_stay_distinct():
    short = [
        axes.shortened(f"Examplimab with background therapy, {dose} mg", 90) for dose in (5, 50)
    ]
    assert short[0] != short[1]
    assert all(75 < width(text, axes.SIZE) <= 90 for text in short)


def test_series_differ_without_colour_and_break_at_a_gap():
    assert len({(axes.style(at).shape, axes.style(at).fill) for at in range(15)}) == 15
    marks = axes.style(0).draw([(0, 1), (1, 2), (2, math.nan), (3, 4)])
    assert [mark.points for mark in marks if isinstance(mark, Line)] == [[(0, 1), (1, 2)]]
    assert sum(len(mark.points) for mark in marks if isinstance(mark, Markers)) == 3
