"""Guesses what each column of a data set is for: by its name if possible, or else its values."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from mmrm_pipeline.data.spelling import CONTROL
from mmrm_pipeline.levels import natural_key

# In order of preference.
SUBJECT = "USUBJID SUBJID SUBJECT SUBJECT_ID SUBJECTID PATIENT PATIENT_ID PATID PARTICIPANT ID"
VISIT = "AVISIT VISIT WEEK MONTH TIMEPOINT TIME DAY HOUR HR AVISITN VISITNUM"
ARM = "TRTP TRT01P TRTA TRT01A ARM ARMCD TRT TREATMENT TREAT THERAPY DRUG FORMULATION GROUP TRTPN"
PERIOD = "APERIOD APERIODC PERIOD"
SEQUENCE = "TRTSEQP SEQUENCE SEQ"
VALUE = "AVAL VALUE RESPONSE SCORE OUTCOME Y"
CHANGE = "CHG CHANGE"
BASELINE = "BASE BASELINE BASVAL BASEVAL"
POPULATIONS = {
    "EFFFL": "Efficacy",
    "FASFL": "Full analysis set",
    "MITTFL": "Modified intent-to-treat",
    "ITTFL": "Intent-to-treat",
    "RANDFL": "Randomised",
    "SAFFL": "Safety",
}
MAX_VISITS = 30
_MAX_ARMS = 8


def named(candidates: str, names: Iterable[str]) -> str | None:
    by_upper = {re.sub(r"[ .]", "_", name.upper()): name for name in names}
    return next((by_upper[one] for one in candidates.split() if one in by_upper), None)


def subject_column(frame: pd.DataFrame) -> str | None:
    def could_be(name: str) -> bool:
        values = frame[name]
        coded = values.dtype != float or (values % 1 == 0).all()
        return bool(coded and values.nunique() > _MAX_ARMS and values.value_counts().max() <= 100)

    return named(SUBJECT, frame) or next(filter(could_be, frame), None)


def constant_columns(frame: pd.DataFrame, subject: str) -> list[str]:
    varies = frame.groupby(subject).nunique().max()
    return list(varies.index[varies <= 1])


def visit_column(frame: pd.DataFrame, subject: str) -> str | None:
    unique = [name for name in frame if not frame.duplicated([subject, name]).any()]
    few = [name for name in unique if frame[name].nunique() <= MAX_VISITS]
    return named(VISIT, frame) or min(few, key=lambda name: frame[name].nunique(), default=None)


def arm_column(frame: pd.DataFrame, subject: str) -> str | None:
    if found := named(ARM, frame):
        return found
    few = [n for n in constant_columns(frame, subject) if 2 <= frame[n].nunique() <= _MAX_ARMS]
    controlled = [name for name in few if frame[name].astype(str).str.contains(CONTROL).any()]
    return next(iter(controlled), None)


def value_column(frame: pd.DataFrame, subject: str, taken: Iterable[str | None]) -> str | None:
    others = frame.columns.difference([subject, *constant_columns(frame, subject)], sort=False)
    numeric = [name for name in others if frame[name].dtype == float and name not in set(taken)]
    paired = [name for name in numeric if baseline_of(name, frame)]
    richest = max(paired or numeric, key=lambda name: frame[name].nunique(), default=None)
    return named(VALUE, numeric) or richest


def baseline_of(value: str, frame: pd.DataFrame) -> str | None:
    stem = re.sub(r"[ .]", "_", value.upper())
    spellings = f"{stem}_BL {stem}BL {stem}_BASE {stem}BASE BASE{stem} BASE_{stem} BL_{stem}"
    return named(spellings, [name for name in frame if frame[name].dtype == float])


def visit_columns(frame: pd.DataFrame) -> dict[str, str]:
    """In wide data, the longest run of columns such as WEEK0, WEEK4, with a visit for each."""
    runs = defaultdict(list)
    for name in frame:
        if frame[name].dtype == float and (parts := re.fullmatch(r"(\D+)(\d+)", name)):
            runs[parts[1]].append(name)
    longest = max(runs.values(), key=len, default=[])
    return {name: name for name in sorted(longest, key=natural_key)} if len(longest) > 1 else {}
