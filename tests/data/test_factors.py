"""Which columns are factors, and the order and spelling of their levels."""

import numpy as np
import pytest

from tests.data.trial import LATER, MMRM, prepare, reasons, records, refusal, save


def test_text_is_a_factor_and_a_number_is_one_only_if_listed(tmp_path):
    frame = records().assign(BAND=np.repeat([2.0, 10.0], 24))
    data = prepare(tmp_path, frame, covariates=["SEX", "AGE", "BAND"], factors=["band"])
    assert data.analysis.factors == {"SEX": ["F", "M"], "BAND": ["2", "10"]}
    assert data.frame["AGE"].dtype == float


def test_numbers_that_look_like_codes_get_a_warning_until_the_plan_says_which(tmp_path):
    frame = records().assign(POOL=np.repeat([1, 2, 3], 16))
    path = save(frame, tmp_path / "a.csv")
    assert "look like codes" in prepare(tmp_path, path, covariates=["POOL"]).warnings[0]
    assert prepare(tmp_path, path, covariates=["POOL"], continuous=["POOL"]).warnings == []


def test_numbers_stored_as_text(tmp_path):
    frame = records().astype({"AGE": str})
    assert "stored as text" in prepare(tmp_path, frame, covariates=["AGE"]).warnings[0]
    assert prepare(tmp_path, frame, covariates=["AGE"], continuous=["AGE"]).frame["AGE"][0] == 43


def test_measurements_that_would_become_factors_get_a_warning(tmp_path):
    frame = records().assign(KG=lambda rows: rows["AGE"].astype(str) + " kg", N=["08", "10"] * 24)
    first, second = prepare(
        tmp_path, save(frame, tmp_path / "a.csv"), covariates=["N", "KG"]
    ).warnings
    assert "N is taken as a factor" in first
    assert "KG is a factor with 12 levels for 12 subjects" in second


def test_a_stray_word_does_not_turn_a_covariate_into_a_factor(tmp_path):
    frame = records().astype({"AGE": str})
    frame.loc[:3, "AGE"] = ">89"
    message = refusal(tmp_path, save(frame, tmp_path / "a.csv"), covariates=["AGE"])
    assert "column AGE: '>89' cannot be read as a number, for 1 subject (S01)" in message


def test_north_america_is_not_silently_missing(tmp_path):
    path = save(records().assign(REGION=np.repeat(["NA", "EU"], 24)), tmp_path / "a.csv")
    assert "NA could be a level or a missing value" in refusal(tmp_path, path, covariates="REGION")
    data = prepare(tmp_path, path, covariates="REGION", factors={"REGION": ["NA", "EU"]})
    assert len(data.frame) == 36
    data = prepare(tmp_path, path, covariates="REGION", factors={"REGION": ["EU"]})
    assert reasons(data)["Missing REGION"] == 18


def test_levels_that_differ_only_in_case_need_the_plan_to_decide(tmp_path):
    frame = records().assign(TYPE=np.repeat(["a", "A", "B"], 16))
    assert "'A' and 'a' differ only in letter case" in refusal(tmp_path, frame, covariates="TYPE")
    for levels, sizes in ((["A", "B"], [24, 12]), (["a", "A", "B"], [12, 12, 12])):
        data = prepare(tmp_path, frame, covariates="TYPE", factors={"TYPE": levels})
        assert [(data.frame["TYPE"] == level).sum() for level in levels] == sizes


@pytest.fixture
def labelled(tmp_path):
    frame = records()
    frame["TRTP"] = np.where(frame["TRTP"] == "Placebo", 1.0, 2.0)
    frame["SEX"], frame["AVISIT"] = np.where(frame["SEX"] == "F", 2.0, 1.0), frame["AVISITN"]
    labels = {
        "TRTP": {1: "Placebo", 2: "Active"},
        "SEX": {1: "Male", 2: "Female"},
        "AVISIT": {0: "Start", 2: "Soon", 10: "Middle", 24: "End"},
        "AGE": {43: "Youngest"},
    }
    return save(frame, tmp_path / "a.sav", variable_value_labels=labels)


@pytest.mark.parametrize(
    ("placebo", "active", "female"), [(1, 2, 2), ("placebo", "Active", "Female")]
)
def test_a_level_is_named_by_code_or_label_and_shown_by_label(
    tmp_path, labelled, placebo, active, female
):
    treatment = {"variable": "TRTP", "levels": [active, placebo], "reference": placebo}
    visit = {"variable": "AVISIT", "primary": 10}
    data = prepare(tmp_path, labelled, treatment=treatment, visit=visit, where={"SEX": female})
    assert data.levels == {"TRTP": ["Active", "Placebo"], "AVISIT": ["Soon", "Middle", "End"]}
    assert (data.analysis.treatment.reference, data.analysis.visit.primary) == ("Placebo", "Middle")
    assert list(data.frame.drop_duplicates("USUBJID")["TRTP"]) == ["Placebo", "Active"] * 2 + [
        "Placebo"
    ]


def test_a_number_is_a_factor_if_all_its_values_have_labels(tmp_path, labelled):
    data = prepare(tmp_path, labelled, visit="AVISIT", covariates=["SEX", "AGE"])
    assert data.analysis.factors == {"SEX": ["Male", "Female"]}
    data = prepare(tmp_path, labelled, visit="AVISIT", covariates=["SEX"], continuous=["SEX"])
    assert set(data.frame["SEX"]) == {1.0, 2.0}


def test_a_name_that_is_one_level_s_code_and_another_s_label_is_refused(tmp_path):
    labels = {"AVISITN": {2: "10", 10: "20", 24: "30"}}
    path = save(records(), tmp_path / "a.sav", variable_value_labels=labels)
    assert "'10' could be" in refusal(
        tmp_path, path, visit={"variable": "AVISITN", "levels": [10, 30]}
    )


def test_a_default_reference_that_would_reverse_the_differences_gets_a_warning(tmp_path):
    (warning,) = prepare(tmp_path, records(), treatment="TRTP").warnings
    assert "The reference arm is Active, which comes first, and not Placebo" in warning


def test_visits_are_never_ordered_alphabetically(tmp_path):
    data = prepare(tmp_path, records(), visit={"variable": "AVISIT", "order_by": "AVISITN"})
    assert data.analysis.visit.levels == list(data.frame["AVISIT"][:3]) == LATER
    assert (data.analysis.visit.primary, reasons(data)) == ("Week 24", {"Baseline visit": 12})
    assert prepare(tmp_path, records(), visit="AVISITN").levels["AVISITN"] == ["2", "10", "24"]
    assert "the order of the visits is unknown" in refusal(tmp_path, records(), visit="AVISIT")


def test_numeric_levels_in_a_text_file_are_spelt_and_ordered_as_numbers(tmp_path):
    frame = records().assign(HOUR=["0,00", "0,50", "2,00", "10,25"] * 12)
    data = prepare(tmp_path, save(frame, tmp_path / "a.csv", sep=";", decimal=","), visit="HOUR")
    assert data.levels["HOUR"] == ["0.5", "2", "10.25"]


def test_order_by_must_give_each_visit_one_number(tmp_path):
    frame = records()
    frame.loc[1, "AVISITN"] = 3
    message = refusal(tmp_path, frame, visit={"variable": "AVISIT", "order_by": "AVISITN"})
    assert "one number of its own: see 'Week 2'" in message


def test_a_planned_visit_that_nobody_attended_keeps_its_place(tmp_path):
    levels = ["Week 10", "Week 12", "Week 24"]  # Week 2 is in the data, and is no slip for Week 12
    data = prepare(tmp_path, records(), visit={"variable": "AVISIT", "levels": levels})
    assert data.levels["AVISIT"] == levels
    assert "Nobody has a record at the planned visit Week 12" in data.warnings[0]


def test_a_second_spelling_of_a_visit_is_not_silently_left_out(tmp_path):
    frame = records()
    frame.loc[1, "AVISIT"] = "Week2"
    assert "has both 'Week 2' and 'Week2'" in refusal(tmp_path, frame)
    frame.loc[1, "AVISIT"] = "Wek 2"
    data = prepare(tmp_path, frame)
    assert data.warnings == ["The visit 'Wek 2' is left out, though it is like 'Week 2'."]
    assert "Visits that are not analysed: Wek 2." in data.checks


def test_baseline_rows_with_a_change_of_zero_stay_out_of_an_mmrm(tmp_path):
    frame = records().fillna({"CHG": 0})
    assert prepare(tmp_path, frame, visit="AVISITN").levels["AVISITN"] == ["2", "10", "24"]
    visit = MMRM["visit"] | {"levels": ["Baseline", *LATER]}
    assert "'Baseline' holds only baseline values" in refusal(tmp_path, frame, visit=visit)
