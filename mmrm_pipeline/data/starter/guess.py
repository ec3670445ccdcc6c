"""Works out a likely first analysis from a trial's files. It never compares the arms."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from mmrm_pipeline.data.readers import column_names, load_table, typed_frame
from mmrm_pipeline.data.spelling import CONTROL
from mmrm_pipeline.data.starter import roles
from mmrm_pipeline.data.table import Table
from mmrm_pipeline.data.wide import CHANGE
from mmrm_pipeline.errors import InputError, first_few
from mmrm_pipeline.levels import natural_key
from mmrm_pipeline.plan.schema import Dataset, Wide

_NOT_A_VISIT = re.compile(r"unsched|endpoint|last|early|screen|minimum|maximum", re.IGNORECASE)


@dataclass
class Guess:
    """One data set, filled in as it is understood."""

    dataset: Dataset
    table: Table
    frame: pd.DataFrame
    subject: str
    where: dict[str, str]
    parameters: list[str]
    visit: str = ""
    visits: list[str] = field(default_factory=list)  # after baseline
    baseline_visit: str | None = None
    other_visits: list[str] = field(default_factory=list)
    value: str | None = None
    change: str | None = None
    baseline: str | None = None
    crossover: tuple[str, str] | None = None  # the columns of the sequence and the period


@dataclass(frozen=True)
class Trial:
    records: Guess
    subjects: Guess | None
    others: list[Path]
    treatment: str
    subject_treatment: str | None
    arms: list[str]  # empty if the data have no arms yet
    population: str | None


def guess_trial(files: list[Path]) -> Trial:
    catalogs = [file for file in files if file.suffix.lower() == ".sas7bcat"]
    guesses = [_read(file, catalogs) for file in dict.fromkeys(files) if file not in catalogs]
    single = [one for one in guesses if one.frame[one.subject].is_unique]
    long = [one for one in guesses if not one.frame[one.subject].is_unique]
    records = next(filter(_find_measurements, long), None) or next(filter(_widen, single), None)
    if records is None:
        raise InputError(
            f"Found no repeated measurements in {first_few(file.name for file in files)}. Give a "
            "data set with one row a subject and visit, or with columns such as WEEK0 and WEEK4."
        )
    subjects = next((one for one in single if one is not records and _covers(one, records)), None)
    own = roles.arm_column(records.frame, records.subject)
    listed = subjects and roles.arm_column(subjects.frame, subjects.subject)
    holder = records if own or subjects is None else subjects
    treatment = own or listed
    flags = [*records.frame, *(subjects.frame if subjects else [])]
    population = roles.named(" ".join(roles.POPULATIONS), flags)
    used = [one.dataset.path for one in (records, subjects) if one]
    return Trial(
        records,
        subjects,
        [one.dataset.path for one in guesses if one.dataset.path not in used],
        treatment or "TRTP",
        _same_arm(own, subjects) if own and not records.crossover else None,
        _arms(holder, treatment, population) if treatment else [],
        population,
    )


def _read(file: Path, catalogs: list[Path]) -> Guess:
    """Only the first parameter is kept, so that a large file needs little memory."""
    sas = file.suffix.lower() in (".sas7bdat", ".xpt")
    dataset = Dataset(path=file, catalog=catalogs[0] if catalogs and sas else None)
    where, parameters = {}, []
    if parameter := roles.named("PARAMCD PARAM", column_names(dataset)):
        parameters = load_table(dataset, [parameter]).column(parameter).distinct()
        where = {parameter: parameters[0]} if parameters else {}
    table = load_table(dataset, None, [{name: [value] for name, value in where.items()}])
    frame = typed_frame(table)
    for name, value in (("ANL01FL", "Y"), ("DTYPE", "")):
        flag = roles.named(name, frame)
        if flag and (kept := table.column(flag).text()[frame.index] == value).any():
            where[flag], frame = value, frame[kept]
    subject = roles.subject_column(frame)
    if subject is None:
        raise InputError(f"{file.name} has no column that looks like a subject, such as USUBJID.")
    return Guess(dataset, table, frame, subject, where, parameters)


def _shown(guess: Guess, name: str) -> pd.Series:
    column = guess.table.column(name)
    return column.text()[guess.frame.index].map(lambda code: column.value_labels.get(code, code))


def _in_order(guess: Guess, name: str) -> list[str]:
    """The values of a column by its numeric twin, such as AVISITN, or else by its own."""
    frame, shown = guess.frame, _shown(guess, name)
    twins = f"{name.upper()}N {name.upper()}NUM {name.upper()}"
    order = roles.named(twins, [other for other in frame if frame[other].dtype == float])
    values = sorted(set(shown) - {""}, key=natural_key)
    if order is None:
        return values
    ranks = frame[order].groupby(shown).min().fillna(float("inf"))
    return sorted(values, key=ranks.get)


def _find_measurements(guess: Guess) -> bool:
    frame = guess.frame
    visit = roles.visit_column(frame, guess.subject)
    sequence, period = (roles.named(names, frame) for names in (roles.SEQUENCE, roles.PERIOD))
    if sequence and period and frame[period].nunique() > 1:
        guess.crossover = sequence, period
        within_periods = frame.duplicated([guess.subject, period]).any()
        visit = roles.named(roles.VISIT, frame) if within_periods else None
    elif visit is None:
        return False
    numeric = [name for name in frame if frame[name].dtype == float and frame[name].notna().any()]
    guess.visit = visit or ""
    guess.change = roles.named(roles.CHANGE, numeric)
    guess.baseline = roles.named(roles.BASELINE, numeric)
    if guess.change:
        guess.value = roles.named(roles.VALUE, numeric)
    else:
        timing = [name for name in frame if roles.named(f"{roles.VISIT} ADY VISITN", [name])]
        guess.value = roles.value_column(frame, guess.subject, [visit, period, *timing])
        guess.baseline = guess.baseline or roles.baseline_of(guess.value or "", frame)
    if not (guess.value or guess.change):
        return False
    if visit:
        _choose_visits(guess)
    return bool(guess.visits) or visit is None


def _choose_visits(guess: Guess) -> None:
    frame, shown = guess.frame, _shown(guess, guess.visit)
    everything = _in_order(guess, guess.visit)
    named = [one for one in everything if re.fullmatch(r"(?i)baseline|\D*0+", one)]
    flag = roles.named("ABLFL", frame)
    flagged = list(shown[frame[flag] == "Y"].mode()) if flag else []
    guess.baseline_visit = next((one for one in [*flagged, *named] if one), None)
    later = everything
    if guess.baseline_visit in named and guess.baseline_visit[:1].isalpha():
        later = [one for one in everything if one != guess.baseline_visit]
    if (
        guess.baseline_visit
        and (at := everything.index(guess.baseline_visit)) < len(everything) / 2
    ):
        later = everything[at + 1 :]
    repeated = set(shown[frame.duplicated([guess.subject, guess.visit, *(guess.crossover or ())])])
    sizes = frame[guess.change or guess.value].notna().groupby(shown).sum()
    guess.visits = [
        one
        for one in later
        if one != guess.baseline_visit
        and not _NOT_A_VISIT.search(one)
        and (one not in repeated or repeated >= set(later))
        and sizes[one] >= max(1, sizes.max() / 10)
    ][: roles.MAX_VISITS]
    guess.other_visits = [v for v in everything if v not in [*guess.visits, guess.baseline_visit]]


def _widen(guess: Guess) -> bool:
    columns = roles.visit_columns(guess.frame)
    if not columns:
        return False
    first = next(iter(columns))
    guess.baseline = roles.named(roles.BASELINE, guess.frame)
    if guess.baseline is None and re.fullmatch(r"\D+0+", first):
        guess.baseline = first
        del columns[first]
    wide = Wide(columns=columns, change_from=guess.baseline)
    guess.dataset = guess.dataset.model_copy(update={"wide": wide})
    guess.visit, guess.visits, guess.value = wide.visit, list(columns.values()), wide.value
    guess.change = CHANGE if guess.baseline else None
    return True


def _covers(subjects: Guess, records: Guess) -> bool:
    return subjects.subject.casefold() == records.subject.casefold()


def _same_arm(own: str, subjects: Guess | None) -> str | None:
    """ADSL's name for a record's arm: TRT01P for TRTP."""
    name = re.sub(r"^TRT(?=[PA]N?$)", "TRT01", own.upper())
    return roles.named(name, subjects.frame) if subjects else None


def _arms(guess: Guess, treatment: str, population: str | None) -> list[str]:
    arms = _in_order(guess, treatment)
    if population in guess.frame:
        present = set(_shown(guess, treatment)[guess.frame[population] == "Y"])
        arms = [arm for arm in arms if arm in present] or arms
    return sorted(arms, key=lambda arm: not CONTROL.search(arm))
