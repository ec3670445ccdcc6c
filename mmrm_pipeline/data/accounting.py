"""Who is in the population, and the reason for each row and subject that is left out."""

import pandas as pd

from mmrm_pipeline.data.analysis_set import EXCLUSION_COLUMNS, POPULATION_COLUMNS
from mmrm_pipeline.data.findings import Findings, some_subjects
from mmrm_pipeline.data.records import VISIT_REASONS, Records, left_out, outside_population
from mmrm_pipeline.data.selection import Selection, filtered_subjects
from mmrm_pipeline.data.table import among
from mmrm_pipeline.errors import first_few
from mmrm_pipeline.plan.schema import Analysis

FILTERED = "Not selected by the row filter"
_TEXT = dict.fromkeys(("subject", "treatment", "visit", "reason"), "str")


def account(
    analysis: Analysis, records: Records, selection: Selection, arms: pd.Series, findings: Findings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The population and the exclusions, as `AnalysisSet` describes them."""
    frame, subjects = records.frame, selection.subjects
    missing = frame[analysis.response].isna()
    rows = pd.DataFrame(
        {
            "subject": frame[analysis.subject],
            "treatment": frame[analysis.treatment.variable] if analysis.treatment else "",
            "visit": records.visit,
            "reason": left_out(records.reason, missing, f"Missing {analysis.response}"),
        }
    )
    never_seen = ~among(rows["subject"], rows["subject"][~records.reason.isin(VISIT_REASONS)])
    rows.loc[never_seen, "reason"] = "No record at an analysed visit"
    pairs = _subjects_and_arms(analysis, records, rows, selection, arms)
    members = subjects.index[subjects["in_population"]]
    population = pairs[among(pairs["subject"], members)]
    levels = records.codings[analysis.treatment.variable].levels if analysis.treatment else [""]
    unknown = pd.Series(members.difference(population["subject"]))
    in_arms = population["treatment"].isin(levels)
    unseen = population[~in_arms & among(population["subject"], rows["subject"])]
    population = population[in_arms]
    if len(unseen := unseen[~among(unseen["subject"], population["subject"])]):
        findings.warnings.append(
            f"No analysed record is in the arm {first_few(unseen['treatment'].unique())}, so N "
            f"leaves out {some_subjects(unseen['subject'])}. List it under the treatment's "
            "`levels` to show it."
        )
    for name, subjects_left in filtered_subjects(analysis, selection, findings).items():
        if len(counted := population["subject"][among(population["subject"], subjects_left)]):
            findings.warnings.append(
                f"`where` leaves out {some_subjects(counted)} by {name}, but N counts them. If "
                "it should not, move that filter to the population's `where`."
            )
    if len(unknown):
        findings.warnings.append(
            f"The arm is unknown for {some_subjects(unknown)} of the population, so N leaves them "
            "out." + " Name it as the treatment's `subject_variable`." * _could_name_arm(analysis)
        )

    absent = pd.DataFrame({"subject": subjects.index.difference(rows["subject"])})
    absent = absent.assign(treatment=absent["subject"].map(arms), visit="", rows=0)
    absent["reason"] = "No records"
    other_arm = ~among(absent["subject"], [*population["subject"], *unknown])
    absent.loc[other_arm, "reason"] = "Arm not in the analysis"
    absent.loc[~among(absent["subject"], members), "reason"] = outside_population(analysis)
    dropped = rows[rows["reason"] != ""].groupby(list(_TEXT)).size().reset_index(name="rows")
    exclusions = pd.concat([dropped, absent])
    exclusions["whole_subject"] = ~among(
        exclusions["subject"], rows["subject"][rows["reason"] == ""]
    )
    exclusions = _sorted(
        exclusions, "visit", records.visits.coding.levels if records.visits else []
    )
    if filtered := selection.inputs.records.rows - len(selection.records):
        entry = pd.DataFrame([["", "", "", FILTERED, filtered, False]], columns=EXCLUSION_COLUMNS)
        exclusions = pd.concat([entry, exclusions], ignore_index=True)
    types = _TEXT | {"rows": "int64", "whole_subject": "bool"}
    population = _sorted(population, "treatment", levels)[POPULATION_COLUMNS]
    return population.astype("str"), exclusions[EXCLUSION_COLUMNS].astype(types)


def _could_name_arm(analysis: Analysis) -> bool:
    named = analysis.treatment is not None and analysis.treatment.subject_variable is not None
    return analysis.subjects is not None and analysis.design != "crossover" and not named


def _subjects_and_arms(
    analysis: Analysis, records: Records, rows: pd.DataFrame, selection: Selection, arms: pd.Series
) -> pd.DataFrame:
    """Arms come from analysed records, or else the subject-level data, or else other records."""
    listed = pd.DataFrame({"subject": arms.index, "treatment": arms.to_numpy()})
    if analysis.treatment is None:
        return listed
    rows = rows[POPULATION_COLUMNS]
    if analysis.sequence:
        name = analysis.sequence.variable
        assigned = selection.for_subjects(name)
        planned = records.codings[name].translate(assigned) if assigned else arms.iloc[:0]
        return _crossed_over(rows.assign(sequence=records.frame[name]), planned)
    pairs = rows.iloc[:0]
    for more in (rows[records.reason == ""], listed):
        more = more[(more["treatment"] != "") & ~among(more["subject"], pairs["subject"])]
        pairs = pd.concat([pairs, more.drop_duplicates()])
    rest = rows[(rows["treatment"] != "") & ~among(rows["subject"], pairs["subject"])]
    return pd.concat([pairs, rest.sort_values("treatment").drop_duplicates("subject")])


def _crossed_over(rows: pd.DataFrame, planned: pd.Series) -> pd.DataFrame:
    """A subject who left early, or never began, still belongs to every arm of their sequence.

    `planned` is the sequence of each subject in the subject-level data set.
    """
    people = rows.loc[rows["sequence"] != "", ["subject", "sequence"]].drop_duplicates()
    others = planned[(planned != "") & ~among(planned.index, people["subject"])]
    people = pd.concat([people, pd.DataFrame({"subject": others.index, "sequence": others.array})])
    treated = rows[rows["treatment"] != ""]
    by_sequence = people.merge(treated[["sequence", "treatment"]].drop_duplicates())
    return pd.concat([treated, by_sequence])[POPULATION_COLUMNS].drop_duplicates()


def _sorted(frame: pd.DataFrame, column: str, levels: list[str]) -> pd.DataFrame:
    """By subject and then `column`, whose values outside `levels` come first."""
    rank = frame[column].map({level: at for at, level in enumerate(levels)}).fillna(-1)
    by = ["subject", "rank", *frame.columns.drop("subject")]
    return frame.assign(rank=rank.to_numpy()).sort_values(by, ignore_index=True)
