import copy
import math

import openpyxl
import pandas as pd
import pytest
from scipy.special import stdtr

from mmrm_pipeline.analysis.results import write_results
from mmrm_pipeline.errors import InputError
from mmrm_pipeline.qc.compare.comparison import compare
from mmrm_pipeline.qc.compare.matching import Outcome, judge
from mmrm_pipeline.qc.compare.printed import printed_column
from mmrm_pipeline.qc.compare.rows import Run
from mmrm_pipeline.resources import shipped
from tests.qc.runs import cli, runs_of

HIGH, PLACEBO = "TRTP=High;AVISIT=Week 12", "TRTP=Placebo;AVISIT=Week 12"
ODS_PAIR = "TRTP*AVISIT,High,Week 12,Placebo,Week 12"


@pytest.fixture(scope="module")
def r_values():
    """R's results for the study, by analysis, table, level and versus."""
    frame = pd.read_csv(shipped("validation") / "study" / "expected.csv", keep_default_na=False)
    rows = frame.groupby(["analysis", "table", "level", "versus"])
    return {key: dict(zip(one["statistic"], one["value"], strict=True)) for key, one in rows}


@pytest.fixture(scope="module")
def runs(study):
    return runs_of(*study[2].values())


@pytest.fixture
def compared(runs, tmp_path):
    def compared(text, analysis="mmrm", name="reference.csv", rule="convergence", **options):
        (tmp_path / name).write_text(text)
        return compare(runs, tmp_path / name, analysis, rule, **options)

    return compared


def failures(comparison):
    return [(one.statistic, one.outcome) for one in comparison.mismatches]


@pytest.mark.parametrize(
    ("texts", "units"),
    [
        (["0.5600", "12.25"], [1e-4, 1e-2]),
        (["1.5", "2.3291"], [1e-4, 1e-4]),  # a spreadsheet dropped the zeros
        (["24.8765", "0.4773", "0.01768"], [1e-4, 1e-4, 1e-5]),  # D8.4
        (["161", "57.3"], [1, 0.1]),  # BEST4.
        (["0", "0.4773"], [1e-4, 1e-4]),
        (["0.5", "3.81972492174648"], [0, 0]),
        (["1.2e-08"], [1e-9]),
    ],
)
def test_the_digits_that_count(texts, units):
    assert [one.unit for one in printed_column(texts)] == pytest.approx(units)


@pytest.mark.parametrize(
    ("actual", "text", "slack", "outcome"),
    [
        (0.82824, "0.8282", None, Outcome.EQUAL),
        (0.82826, "0.8282", None, Outcome.DIFFERS),
        (0.8292, "0.8282", 0.001, Outcome.WITHIN),
        (0.8294, "0.8282", 0.001, Outcome.DIFFERS),
        (235, "234", math.nan, Outcome.DIFFERS),
        (0.00009, "<.0001", None, Outcome.EQUAL),
        (0.00011, "<.0001", None, Outcome.DIFFERS),
        (0.5, ">.9999", 0.002, Outcome.DIFFERS),
        (math.nan, "Non-est", None, Outcome.EQUAL),
        (1.0, "Non-est", 1.0, Outcome.DIFFERS),
        (math.nan, "1.0", 1.0, Outcome.DIFFERS),
        (200.0, "Inf", math.inf, Outcome.DIFFERS),
    ],
)
def test_judging_one_value(actual, text, slack, outcome):
    assert judge(actual, printed_column([text])[0], slack)[0] is outcome


def diffs(
    value, first="Placebo", second="High", header="TRTP,AVISIT,_TRTP,_AVISIT", visit="Week 12"
):
    numbers = [-value["estimate"], value["se"], -value["upper"], -value["lower"]]
    row = ["*".join(header.split(",")[:2]), first, visit, second, visit, *map(str, numbers)]
    return f"Effect,{header},Estimate,StdErr,Lower,Upper\n{','.join(row)}\n"


@pytest.mark.parametrize(
    "spelling",
    [
        {},
        {"header": "trtp,avisit,_trtp,_avisit", "first": "PLACEBO "},
        {"header": "TRT01P,AVISITN,_TRT01P,_AVISITN", "visit": "12"},
    ],
)
def test_a_reversed_difference_is_matched_by_meaning(compared, r_values, spelling):
    comparison = compared(diffs(r_values["mmrm", "differences", HIGH, PLACEBO], **spelling))
    assert (comparison.agrees, comparison.compared) == (True, 4)


def test_a_wrong_sign_is_not_taken_for_a_reversal(compared, r_values):
    comparison = compared(diffs(r_values["mmrm", "differences", HIGH, PLACEBO], "High", "Placebo"))
    assert failures(comparison) == [
        (one, Outcome.DIFFERS) for one in ("estimate", "lower", "upper")
    ]


def test_a_row_that_matches_nothing_fails_though_the_rest_agree(compared, r_values):
    text = diffs(r_values["mmrm", "differences", HIGH, PLACEBO])
    comparison = compared(text + text.splitlines()[1].replace("Week 12", "Week 26"))
    assert (comparison.agrees, comparison.compared) == (False, 4)
    assert comparison.mismatches[0].note == "the run has nothing at AVISIT=Week 26"


def test_a_planned_row_that_the_run_lacks_fails(study, r_values, tmp_path):
    results = study[2]["mmrm"]
    without = results.statistics.query("level != @HIGH or table != 'differences'")
    (tmp_path / "diffs.csv").write_text(diffs(r_values["mmrm", "differences", HIGH, PLACEBO]))
    comparison = compare({"mmrm": Run("mmrm", without, results.record)}, tmp_path / "diffs.csv")
    assert {one.outcome for one in comparison.mismatches} == {Outcome.UNMATCHED}


def test_semicolons_decimal_commas_and_column_labels(compared, r_values):
    value = r_values["mmrm", "lsmeans", HIGH, ""]
    numbers = f"{value['estimate']:.4f};{value['se']:.4f}".replace(".", ",")
    text = f"Effect;TRTP;AVISIT;Estimate;Standard Error\nTRTP*AVISIT;High;Week 12;{numbers}\n"
    assert compared(text).compared == 2
    assert compared(text).agrees
    assert failures(compared(text.replace(numbers, "n/c;" + numbers.split(";")[1]))) == [
        ("estimate", Outcome.DIFFERS)
    ]


def test_lsmeans_at_another_covariate_value_are_not_passed_over(compared, runs, r_values):
    [held] = runs["mmrm"].table("covariates")
    row = f"TRTP*AVISIT,High,Week 12,{{:.2f}},{r_values['mmrm', 'lsmeans', HIGH, '']['estimate']}\n"
    header = "Effect,TRTP,AVISIT,BASE,Estimate\n"
    assert compared(header + row.format(held.values["value"])).agrees
    assert failures(compared(header + row.format(40))) == [("estimate", Outcome.UNMATCHED)]


def test_a_two_sided_test_checks_a_one_sided_plan(compared, r_values):
    value = r_values["clda", "differences", HIGH, PLACEBO]
    ratio = value["estimate"] / value["se"]
    text = "Effect,TRTP,AVISIT,_TRTP,_AVISIT,Estimate,tValue,Probt\n"
    text += "TRTP*AVISIT,High,Week 12,Placebo,Week 12,"
    two_sided = f"{value['estimate']},{ratio},{2 * stdtr(value['df'], -abs(ratio))}"
    assert compared(text + two_sided, "clda").agrees
    assert (
        len(failures(compared(text + f"{value['estimate']},{value['t']},{value['p']}", "clda")))
        == 2
    )


def test_a_difference_from_baseline_is_a_change(compared, r_values):
    change = r_values["clda", "changes", HIGH, ""]["estimate"]
    text = f"contrast,TRTP,estimate\nBaseline - Week 12,High,{-change}\n"
    assert (compared(text, "clda").agrees, compared(text, "clda").compared) == (True, 1)


@pytest.mark.parametrize(
    ("by", "label"),
    [
        ("Week 12", "High - Placebo"),
        ("Week 12", "(High) - Placebo"),
        ("", "High Week 12 - Placebo Week 12"),
        (".", "Week 12,High - Week 12,Placebo"),
    ],
)
def test_emmeans_contrasts(compared, r_values, by, label):
    value = r_values["mmrm", "differences", HIGH, PLACEBO]
    numbers = ",".join(str(value[name]) for name in ("estimate", "se", "df", "t", "p"))
    header = '"","contrast","AVISIT","estimate","SE","df","t.ratio","p.value"'
    comparison = compared(f'{header}\n"1","{label}","{by}",{numbers}\n')
    assert (comparison.agrees, comparison.compared) == (True, 5)


@pytest.mark.parametrize(
    ("header", "cells", "unread"),
    [
        ("contrast,AVISIT,estimate,std.error", "High - Placebo,Week 12", "std.error"),
        ("Effect,TRTP,AVISIT,_TRTP,_AVISIT,Alpha,Estimate,Adjp", ODS_PAIR + ",0.05", "Adjp"),
    ],
)
def test_a_statistic_that_is_not_read_is_named(compared, r_values, header, cells, unread):
    estimate = r_values["mmrm", "differences", HIGH, PLACEBO]["estimate"]
    comparison = compared(f"{header}\n{cells},{estimate},0.9\n")
    assert comparison.compared == 1
    assert comparison.cautions() == [f"These columns were not compared: {unread}."]


def test_a_draft_run_is_named_as_one(runs, tmp_path):
    run, draft = runs["mmrm"], copy.copy(runs["mmrm"])
    draft.record = run.record.model_copy(update={"draft": True})
    (tmp_path / "tests.csv").write_text("Effect,FValue\nTRTP,2.50\n")
    assert compare({"mmrm": run}, tmp_path).cautions() == []
    assert compare({"mmrm": draft}, tmp_path).cautions() == ["The run is a draft, with dummy arms."]


def test_random_intercepts_under_either_label(compared, runs):
    ours = {row.term: row.values["estimate"] for row in runs["crossover"].table("covariance")}
    subject, period = ours["USUBJID"], ours["USUBJID*APERIOD"]
    for rows in (
        f"Intercept,USUBJID,{subject}\nIntercept,APERIOD(USUBJID),{period}",
        f"USUBJID,,{subject}\nAPERIOD*USUBJID,,{period}",
        f"Intercept,USUBJID,{subject}\nAPERIOD,USUBJID,{period}",
    ):
        comparison = compared(f"CovParm,Subject,Estimate\n{rows}\n", "crossover")
        assert (comparison.agrees, comparison.compared) == (True, 2)


def test_names_that_sas_cut(tmp_path):
    term, arm = "planned_treatment:analysis_visit", "Xanomeline High Dose"
    level = f"planned_treatment={arm};analysis_visit=Week 1"
    rows = [("type3", term, "", "f", 2.5), ("lsmeans", term, level, "estimate", 1.25)]
    frame = pd.DataFrame(rows, columns=["table", "term", "level", "statistic", "value"])
    (tmp_path / "a.csv").write_text("Effect,FValue\nplanned_tr*analysis_,2.50\n")
    (tmp_path / "b.csv").write_text(
        f"Effect,planned_,analysis_visit,Estimate\nplanned_tr*analysis_,{arm[:16]},Week 1,1.25\n"
    )
    comparison = compare({"one": Run("one", frame.assign(versus=""), None)}, tmp_path)
    assert (comparison.agrees, comparison.compared) == (True, 2)


def test_a_table_must_say_whose_it_is(compared, r_values):
    text = diffs(r_values["mmrm", "differences", HIGH, PLACEBO])
    with pytest.raises(InputError, match="does not say which analysis"):
        compared(text, None)
    assert compared(text, None, name="MMRM_diffs.csv").agrees
    with pytest.raises(InputError, match="Did you mean 'mmrm'"):
        compared(text, "mrmm")


def test_by_groups_choose_the_analysis(study, tmp_path):
    runs = {}
    for code, value in (("A", 1.0), ("B", 2.0)):
        record = study[2]["mmrm"].record
        analysis = record.analysis.model_copy(update={"where": {"PARAMCD": [code]}})
        frame = study[2]["mmrm"].statistics.query("statistic == 'aic'").assign(value=value)
        runs[code] = Run(code, frame, record.model_copy(update={"analysis": analysis}))
    (tmp_path / "fit.csv").write_text("PARAMCD,Descr,Value\nB,AIC,2.0\nA,AIC,1.0\nC,AIC,3.0\n")
    comparison = compare(runs, tmp_path / "fit.csv")
    assert (comparison.agrees, comparison.compared) == (True, 2)
    assert comparison.cautions() == [
        "Rows of fit.csv that were not compared, as their BY variables fail the "
        "analysis's `where`: 1."
    ]


def test_another_run_must_have_every_digit(study, compared):
    frame = study[2]["custom"].statistics.copy()
    assert compared(frame.to_csv(index=False), "custom", rule=None, strict=True).agrees
    dropped = frame.drop(frame.index[frame["table"] == "lsmeans"][0]).to_csv(index=False)
    assert compared(dropped, "custom", rule=None).agrees
    assert failures(compared(dropped, "custom", strict=True)) == [("estimate", Outcome.ONLY_IN_RUN)]
    frame.loc[frame["statistic"] == "aic", "value"] += 5e-5
    assert failures(compared(frame.to_csv(index=False), "custom", rule=None)) == [
        ("aic", Outcome.DIFFERS)
    ]
    assert compared(frame.to_csv(index=False), "custom").agrees


def test_a_value_given_twice_is_checked_twice(compared):
    lines = ["table,term,level,versus,statistic,value"]
    lines += [f"fit,,,,n_observations,{count}" for count in (167, 168)]
    assert failures(compared("\n".join(lines))) == [("n_observations", Outcome.DIFFERS)]


@pytest.fixture
def folder(study, tmp_path):
    write_results([study[2]["custom"]], tmp_path / "run")
    return tmp_path / "run"


def test_comparing_nothing_fails(folder, tmp_path):
    (tmp_path / "other.csv").write_text("Descr,Value\nCovariance Parameters,2\n")
    run = cli("compare", folder, tmp_path / "other.csv", "--output", tmp_path / "out")
    assert run.exit_code == 1
    assert "nothing was compared" in run.output


def test_bad_input_leaves_no_earlier_verdict(folder, tmp_path):
    assert cli("compare", folder, folder, "--output", tmp_path / "out").exit_code == 0
    run = cli("compare", folder / "exclusions.csv", folder, "--output", tmp_path / "out")
    assert run.exit_code == 1
    assert "is not a run's results" in run.output
    assert not list((tmp_path / "out").iterdir())


def test_text_of_a_reference_stays_text(folder, tmp_path):
    (tmp_path / "tests3.csv").write_text("Effect,FValue\n=1+1,2\n<script>x</script>,3\n")
    cli("compare", folder, tmp_path / "tests3.csv", "--output", tmp_path)
    assert "&lt;script&gt;x" in (tmp_path / "comparison.html").read_text()
    sheet = openpyxl.load_workbook(tmp_path / "comparison.xlsx")["mismatches"]
    assert [cell.data_type for row in sheet for cell in row if cell.value == "=1+1"] == ["s"]
