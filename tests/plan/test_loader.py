import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mmrm_pipeline.errors import InputError
from mmrm_pipeline.plan.loader import load_plan
from mmrm_pipeline.plan.schema import Analysis

SAMPLE = Path(__file__).with_name("samples") / "version-1.yaml"
PLAN = """\
plan_version: 1
study: {id: T, title: Étude}
datasets: {adeff: adeff.xpt}
defaults:
  dataset: adeff
  response: CHG
  treatment: TRTP
  visit: AVISITN
  where: {PARAMCD: A, ANL01FL: Y}
analyses:
  main:
    design: mmrm
"""
seeded = settings(
    max_examples=50,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def load(folder, content):
    (folder / "plan.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_plan(folder / "plan.yaml")


def refusal(folder, content):
    with pytest.raises(InputError) as caught:
        load(folder, content)
    return str(caught.value)


def with_keys(*lines):
    """The plan with more keys in its analysis, from line 13."""
    return PLAN + "".join(f"    {line}\n" for line in lines)


def test_the_stored_sample_of_format_1_is_still_read():
    plan = load_plan(SAMPLE)
    assert (plan.study.id, plan.study.title, plan.draft.seed) == ("001", "NO", 7)
    assert {name: one.number for name, one in plan.analyses.items()} == {
        "lab-ALT": "14.10.1",
        "lab-NA": "14.10.2",
        "score": "14.2.2",
        "pressure": "14.2.3",
        "growth": "14.2.4",
    }
    sodium, score, pressure, growth = list(plan.analyses.values())[1:]
    assert sodium.title == "Change from baseline: Sodium"
    assert sodium.where == {"ANL01FL": ["Y"], "DTYPE": [""], "PARAMCD": ["NA"]}
    assert (sodium.margin, sodium.confidence, sodium.lsmeans.at) == (0.4, 0.9, {"AGE": 65})
    assert (sodium.fallback[0], sodium.fallback[3].random[0].subject) == ("fa0", ["USUBJID"])
    assert sodium.references[0].path == SAMPLE.parent / "qc" / "lsmeans.sas7bdat"
    assert (score.where, score.covariates, score.treatment.reference) == ({}, [], "Low")
    assert score.treatment.levels == ["Placebo", "Low", "High"]
    assert pressure.random[1].subject == ["USUBJID", "APERIOD"]
    assert (growth.model.factors, growth.covariates) == ({"SITE": ["01", "02"]}, [])
    assert plan.datasets["adlb"].path == SAMPLE.parent / "data" / "adlb.xpt"
    assert (plan.datasets["export"].delimiter, plan.datasets["adsl"].encoding) == ("\t", "cp1252")
    for analysis in plan.analyses.values():
        assert Analysis.model_validate_json(analysis.model_dump_json()) == analysis


def test_loading_imports_nothing_numerical():
    code = (
        "import sys; from mmrm_pipeline.plan.loader import load_plan; load_plan(sys.argv[1]); "
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, SAMPLE], check=False).returncode == 0


def test_scalars_stay_as_typed(tmp_path):
    values = ["NO", "ON", "001", "14.10", "1e3", "0x1F", "12:30", "2024-01-02", "true", "NULL"]
    plan = load(tmp_path, with_keys(f"where: {{NO: [{', '.join(values)}]}}"))
    assert plan.analyses["main"].where == {"NO": values}


@pytest.mark.parametrize(
    "content",
    [
        PLAN.encode("utf-8-sig"),
        PLAN.encode("utf-16"),
        PLAN.encode("utf-16-le"),
        PLAN.replace("\n", " \t\r\n"),
        PLAN.replace(": ", ":\xa0"),
        "---\n" + PLAN + "draft: false\nreport: {paper: }\n",
    ],
)
def test_the_ways_people_save_a_plan(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, PLAN)


def test_paths_are_relative_to_the_plan_and_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a {b}").mkdir()
    plan = load(Path("a {b}"), PLAN.replace("adeff.xpt", "'data\\it''s $HOME.xpt'"))
    assert plan.datasets["adeff"].path == tmp_path / "a {b}" / "data" / "it's $HOME.xpt"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("covarates: [SEX]", "Did you mean 'covariates'?"),
        ("covarates:", "Did you mean 'covariates'?"),
        ("treatment: {variable: T, refrence: A}", "Did you mean 'reference'?"),
        ("fallback: [{covarience: CS}]", "Did you mean 'covariance'?"),
        ("contrasts: {model: [{weight: 1, vist: A}]}", "Did you mean 'visit'?"),
        ("df: kenward-rogers", "Did you mean 'kenward-roger'?"),
        ("displays: [eficacy]", "Did you mean 'efficacy'?"),
        ("titles: {eficacy: A}", "Did you mean 'efficacy'?"),
        ("dataset: adef", "Did you mean 'adeff'?"),
        ("design: clda", "'design' is repeated from line 12"),
        ("visit: {variable: V, levels: [A, B, A]}", "'A' is listed twice"),
        ("visit: {variable: V, levels: [A], order_by: N}", "not both"),
        ("visit: {levels: [A]}", "`visit.variable` is required"),
        ("confidence: 95", "`confidence`: must be less than 1"),
        ("confidence: 0,95", "written with a decimal point"),
        ("margin: 1", "a margin needs a direction"),
        ("comparisons: [[A, A]]", "'A' is listed twice"),
        ("comparisons: [[A, B, C]]", "needs a pair"),
        ("comparisons: [A, B]", "needs a pair"),
        ("title: “Results”", "curly quotes"),
        ("title: Results: final", "quote text"),
        ("title: {{ x }}", "Quote text that has braces"),
        ("covariates: [TRTP]", "TRTP is both `treatment` and `covariates`"),
        ("period: APERIOD", "`period` would be ignored: it applies to design crossover"),
        ("model: {formula: Y ~ X}", "`model` would be ignored"),
        ("estimates_at: [{T: 1}]", "`estimates_at` would be ignored"),
        ("fallback_choice: best-aic", "lists no structures"),
        ("fallback: [TOEP, fa0]", "List the UN rungs first"),
        ("treatment: {variable: T, subject_variable: U}", "needs `subjects`"),
        ("coordinates: ADY", "`coordinates` apply to SP"),
        ("compare_covariances: [SP(POW)]", "SP(POW) needs `coordinates`"),
        ("compare_covariances: [{covariance: CS, vcov: cr2}]", "remove `vcov`"),
        ("treatment: {variable: T, label: Arm}", "`label` would be ignored"),
        ("footnotes: [Note: final]", "Quote text that holds a colon"),
        ("number: ../x", "becomes part of file names"),
    ],
)
def test_a_fault_is_refused_with_its_line(tmp_path, line, message):
    found = refusal(tmp_path, with_keys(line))
    assert message in found
    assert f"plan.yaml, line {11 if line.startswith('margin') else 13}: " in found


def test_all_faults_come_at_once_and_one_in_defaults_only_once(tmp_path):
    text = PLAN.replace("response", "respons") + "  other: {design: cdla}\nreprot: {}\n"
    lines = refusal(tmp_path, text).splitlines()
    assert [line.split(":")[0] for line in lines] == [
        "3 problems",
        *(f"- plan.yaml, line {number}" for number in (6, 13, 14)),
    ]


def test_defaults_that_suit_only_some_analyses_are_fine_but_must_suit_one(tmp_path):
    text = PLAN.replace("defaults:", "defaults:\n  covariates: [SEX]\n  covariance: UN")
    custom = "  slopes: {design: custom, model: {formula: Y ~ X, covariance: CS, subject: ID}}\n"
    plan = load(tmp_path, text + custom).analyses
    assert (plan["main"].covariates, plan["main"].covariance) == (["SEX"], "UN")
    assert (plan["slopes"].covariates, plan["slopes"].covariance) == ([], None)
    assert (plan["slopes"].response, plan["slopes"].subject) == (None, "ID")
    unused = PLAN.replace("defaults:", "defaults:\n  period: P")
    assert "line 5: no analysis would use `period`" in refusal(tmp_path, unused)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("df: residual", "`df` would be ignored: `model` gives it too"),
        ("covariates: SEX", "`covariates` would be ignored"),
        ("treatment: , margin: 1, alternative: less", "`margin` would be ignored"),
    ],
)
def test_keys_that_a_custom_design_would_ignore(tmp_path, keys, message):
    custom = f"  b: {{design: custom, model: {{formula: Y ~ X, df: residual}}, {keys}}}\n"
    assert message in refusal(tmp_path, PLAN + custom)


def test_for_each_replaces_a_default_filter_and_makes_safe_names(tmp_path):
    plan = load(tmp_path, with_keys("for_each: {values: [B, ../Na+]}"))
    assert list(plan.analyses) == ["main-B", "main-Na"]
    assert plan.analyses["main-Na"].where == {"ANL01FL": ["Y"], "PARAMCD": ["../Na+"]}
    assert plan.place("main-B", ("where", "PARAMCD")) == "plan.yaml, line 13"
    own = with_keys("for_each: {values: [B]}", "where: {paramcd: A}")
    assert "`for_each` sets this filter" in refusal(tmp_path, own)


@pytest.mark.parametrize(
    "name", ["../up", "/tmp/x", "a/b", "a\\b", "..", ".git", "a.", "NUL", "a b", "x" * 81]
)
def test_a_name_cannot_leave_the_output_folder(tmp_path, name):
    assert "line 11: the analysis name" in refusal(tmp_path, PLAN.replace("main", f"'{name}'"))


def test_names_and_numbers_are_unique_even_on_a_disk_that_ignores_case(tmp_path):
    assert "the same name" in refusal(tmp_path, PLAN + "  MAIN: {design: mmrm}\n")
    assert "the same name" in refusal(tmp_path, with_keys("for_each: {values: [Hb, HB]}"))
    assert "the same number" in refusal(tmp_path, PLAN + "  b: {design: mmrm, number: 14.2.1}\n")


def _doubling(first, step):
    return f"a0: &a0 {first}\n" + "".join(
        f"a{at}: &a{at} {step.replace('*', f'*a{at - 1}')}\n" for at in range(1, 16)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAN + "#" * 1_000_000, "larger than a plan may be"),
        (_doubling("[x]", "[*, *, *, *]"), "once its aliases are written out"),
        (_doubling("{k: x}", "{<<: [*, *, *, *]}"), "once its aliases are written out"),
        ("a: &a [*a]", "once its aliases are written out"),
        ("a: &a {<<: *a}", "once its aliases are written out"),
        ("[" * 30 + "]" * 30, "nested more than"),
        (with_keys(f"for_each: {{values: {list(range(1001))}}}"), "1,000 analyses at most"),
        (PLAN.encode("cp1252"), "line 2: the text is not UTF-8"),
        (PLAN.replace("  main", "\tmain"), "Use spaces, not tabs"),
        (PLAN.replace("plan_version: 1", "plan_version: 2"), "upgrade"),
        (PLAN + "draft:\n", "`draft` is empty"),
        (PLAN + "draft: maybe\n", "`draft` needs"),
        ("", "is not a plan"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_limits_and_unreadable_plans(tmp_path, content, message):
    assert message in refusal(tmp_path, content)


def test_a_yaml_tag_runs_no_code(tmp_path):
    text = with_keys(f"footnotes: !!python/object/apply:os.mkdir ['{tmp_path}/ran']")
    assert load(tmp_path, text).analyses["main"].footnotes == [f"{tmp_path}/ran"]
    assert not (tmp_path / "ran").exists()


def _places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from _places(node[key], (*path, key))


_WORDS = st.sampled_from(["", "0", "-1", "x", "UN", "fa0", "true", "variable", "path", "nan"])
_VALUES = st.recursive(
    st.none() | _WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_WORDS, inner, max_size=2),
    max_leaves=3,
)


@seeded
@given(st.data())
def test_any_value_anywhere_gives_a_plan_or_a_message_that_names_the_file(tmp_path, data):
    content = yaml.load(SAMPLE.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    *steps, last = data.draw(st.sampled_from(list(_places(content))[1:]))
    holder = content
    for step in steps:
        holder = holder[step]
    holder[last] = data.draw(_VALUES)
    try:
        outcome = load(tmp_path, yaml.safe_dump(content)).plan_version == 1
    except InputError as error:
        outcome = "plan.yaml" in str(error)
    assert outcome


@seeded
@given(
    st.integers(0, len(PLAN)), st.integers(0, 5), st.text("{}[]:,&*!|>'\"#-? \n\t\0é", max_size=4)
)
def test_any_slip_of_the_keyboard_gives_a_plan_or_a_message(tmp_path, at, cut, typed):
    with suppress(InputError):
        assert load(tmp_path, PLAN[:at] + typed + PLAN[at + cut :]).analyses


@seeded
@given(st.text("0019.eE_xNOYn+", min_size=1, max_size=5))
def test_any_unquoted_level_is_kept_as_typed(tmp_path, level):
    assert load(tmp_path, with_keys(f"where: {{X: {level}}}")).analyses["main"].where == {
        "X": [level]
    }


def test_a_subgroup_is_listed_once(tmp_path):
    assert "'sex' is listed twice" in refusal(tmp_path, PLAN + "    subgroups: [SEX, sex]\n")


def test_repeated_records_are_independent_only_if_the_plan_says_so(tmp_path):
    custom = PLAN.replace("mmrm", "custom") + "    model: {formula: CHG ~ TRTP, subject: ID}\n"
    assert "would be fitted as independent" in refusal(tmp_path, custom)
    assert load(tmp_path, custom + "    covariance: VC\n").analyses["main"].covariance == "VC"
