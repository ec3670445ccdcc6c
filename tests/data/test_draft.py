import numpy as np
import pytest

from mmrm_pipeline.data.store import write_analysis_set
from tests.data.test_designs import CROSSOVER, CUSTOM
from tests.data.trial import CLDA, MMRM, crossover, prepare, records, refusal, subjects

DRAFT = {"draft": True}


@pytest.mark.parametrize("base", [MMRM, CLDA | {"baseline": "BASE"}])
def test_a_draft_is_the_same_whatever_the_real_arms_are_or_if_there_are_none(tmp_path, base):
    frame, adsl = records().iloc[5:], subjects().assign(FASFL=["Y"] * 11 + ["N"])
    keys = {
        "treatment": MMRM["treatment"] | {"subject_variable": "TRT01P"},
        "population": {"where": {"FASFL": "Y", "TRT01P": ["Placebo", "Active"]}},
        "where": {"TRTP": ["Placebo", "Active"]},
        "group": "TRTP",
    }
    versions = [
        (frame, adsl),
        (
            frame.assign(TRTP=np.resize(["Secret", "", "Active"], len(frame))),
            adsl.assign(TRT01P="x"),
        ),
        (frame.drop(columns="TRTP"), adsl.drop(columns="TRT01P")),
    ]
    stored = set()
    for frame, adsl in versions:
        data = prepare(tmp_path, frame, base, adsl, top=DRAFT, **keys)
        stored.add(write_analysis_set(data, tmp_path / "set").read_bytes())
    assert len(stored) == 1
    assert data.draft
    assert len(data.population) == 11


def test_dummy_arms_are_balanced_and_follow_the_seed(tmp_path):
    first, second = (
        prepare(tmp_path, records(), top={"draft": {"seed": seed}}).population for seed in (1, 2)
    )
    assert first["treatment"].value_counts().to_dict() == {"Placebo": 6, "Active": 6}
    assert list(first["treatment"]) != list(second["treatment"])
    assert list(first["treatment"]) != list(subjects()["TRT01P"])


def test_arms_that_the_plan_does_not_name_are_not_read_from_the_data(tmp_path):
    treatment = {"variable": "TRTP", "reference": "Placebo", "order_by": "TRTPN"}
    data = prepare(tmp_path, records(), top=DRAFT, treatment=treatment)
    assert data.levels["TRTP"] == ["Placebo", "Dummy B"]


def test_a_crossover_gets_dummy_sequences(tmp_path):
    frame = prepare(tmp_path, crossover().drop(columns=["SEQ", "TRTP"]), CROSSOVER, top=DRAFT).frame
    assert (frame.groupby("USUBJID")["TRTP"].nunique() == 2).all()
    assert (frame.groupby(["SEQ", "PERIOD"])["TRTP"].nunique() == 1).all()


def test_a_model_that_could_show_the_real_arms_is_refused(tmp_path):
    frame = records().assign(TRT01AN=1.0, KIT=lambda rows: rows["TRTP"])
    assert "TRT01AN shows the real arms" in refusal(
        tmp_path, frame, top=DRAFT, subgroups=["TRT01AN"]
    )
    message = refusal(tmp_path, frame, CUSTOM, top=DRAFT, model={"formula": "AVAL ~ KIT"})
    assert "it could be KIT" in message
