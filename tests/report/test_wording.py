import pytest

from mmrm_pipeline.report.findings import Findings
from mmrm_pipeline.report.wording import averages_note
from mmrm_pipeline.simulation.trials import parallel_trial
from tests.analysis.plans import MMRM, analyse

CUSTOM = {
    "design": "custom",
    "treatment": "ARM",
    "model": {"formula": "CHG ~ ARM * poly(AVISITN, 2)", "random": ["USUBJID"]},
    "estimates_at": [{"AVISITN": 4}],
}


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (MMRM, "the mean over all visits"),
        (MMRM | {"lsmeans": {"weights": "observed"}}, "by their numbers of records"),
        (CUSTOM, "terms in time are at their means"),
    ],
)
def test_the_footnote_says_how_the_overall_mean_was_formed(plan, words, tmp_path):
    results = analyse(tmp_path, parallel_trial(1), **plan)
    assert words in averages_note(Findings(results), ["Overall"])
