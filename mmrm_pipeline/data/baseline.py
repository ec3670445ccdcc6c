"""Baseline records for a cLDA whose baseline is a column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmrm_pipeline.data.findings import Findings, counted, some_subjects
from mmrm_pipeline.data.records import Records, is_missing, left_out
from mmrm_pipeline.data.selection import Selection
from mmrm_pipeline.data.table import among
from mmrm_pipeline.plan.schema import Analysis


def with_baseline_records(
    records: Records, analysis: Analysis, selection: Selection, arms: pd.Series, findings: Findings
) -> Records:
    """Each subject with a value in the baseline column gets exactly one baseline record.

    `arms` is the arm of each subject in the subject-level data set, where that is known.
    """
    assert analysis.visit is not None
    assert records.visits is not None
    frame, subject = records.frame, records.frame[analysis.subject]
    members = subject.map(selection.subjects["in_population"]).astype(bool)
    # Records at analysed visits come first, so that a subject is described as the fit sees them.
    ordered = frame[members].loc[(records.reason[members] != "").sort_values(kind="stable").index]
    known = ordered.apply(lambda values: values.mask(is_missing(values)))
    people = known.groupby(analysis.subject, sort=False).first()
    people = pd.concat([people, _without_records(records, analysis, selection, arms)])
    people = people[people[analysis.baseline].notna()]

    value = subject.map(people[analysis.baseline]).astype(float)
    at_baseline = (records.visit == records.visits.baseline) & (records.reason == "")
    agrees = np.isclose(frame[analysis.response], value, rtol=1e-12, atol=0)
    replaced = at_baseline & value.notna() & ~agrees
    if (differs := replaced & frame[analysis.response].notna()).any():
        findings.warnings.append(
            f"The baseline record differs from {analysis.baseline} for "
            f"{some_subjects(subject[differs])}. {analysis.baseline} is used."
        )
    reason = left_out(records.reason, replaced, f"Baseline taken from {analysis.baseline}")
    made = people.drop(subject[at_baseline & agrees].unique()).rename_axis(analysis.subject)
    made = made.reset_index().assign(**{analysis.visit.variable: records.visits.baseline})
    made[analysis.response] = made[analysis.baseline]
    _refuse_varying(known[records.reason[known.index] == ""], made, analysis, selection, findings)
    text = {name: "" for name in frame if frame[name].dtype != float}
    made = made.reindex(columns=frame.columns).astype(object).fillna(text).astype(frame.dtypes)
    made.index += len(frame)
    if len(made):
        findings.checks.append(
            f"{counted(len(made), 'baseline record')} came from {analysis.baseline}, and count "
            "among the rows read."
        )
    return replace(
        records,
        frame=pd.concat([frame, made]),
        reason=pd.concat([reason, pd.Series("", index=made.index, dtype="str")]),
        visit=pd.concat([records.visit, made[analysis.visit.variable]]),
        made=len(made),
    )


def _without_records(
    records: Records, analysis: Analysis, selection: Selection, arms: pd.Series
) -> pd.DataFrame:
    """Subjects of the population whom only the subject-level data set knows."""
    assert analysis.treatment is not None
    subjects = selection.subjects
    absent = subjects["in_population"] & ~among(subjects.index, records.frame[analysis.subject])
    columns = {analysis.treatment.variable: arms}
    for name in records.frame.columns.drop([analysis.subject, analysis.treatment.variable]):
        # A BASE in both files may belong to another parameter, so only the records' own counts.
        own_baseline = name == analysis.baseline and selection.inputs.in_records(name)
        if (column := selection.for_subjects(name)) and not own_baseline:
            coding = records.codings.get(name)
            columns[name] = coding.translate(column) if coding else column.numbers()
    in_arms = arms.isin(records.codings[analysis.treatment.variable].levels)
    return pd.DataFrame(columns)[absent & in_arms]


def _refuse_varying(
    known: pd.DataFrame,
    made: pd.DataFrame,
    analysis: Analysis,
    selection: Selection,
    findings: Findings,
) -> None:
    own = [
        analysis.response,
        *(one.variable for one in (analysis.visit, analysis.treatment) if one),
    ]
    varies = known.drop(columns=own).groupby(analysis.subject).nunique() > 1
    for name in varies:
        subjects = pd.Series(varies.index[varies[name]])
        # What changes over time in others is not known at baseline from a subject's one visit.
        if len(subjects) and (len(made) or name == analysis.baseline):
            findings.problems.append(
                f"{selection.inputs.column(name).place} changes within {some_subjects(subjects)}, "
                f"so a baseline record cannot be made from {analysis.baseline}. Give the data "
                "baseline records of their own, and remove `baseline` from the analysis."
            )
