"""Seeded random designs, and one of each kind of covariance model."""

import warnings

import numpy as np
import pandas as pd

from mmrm_pipeline import ModelWarning, fit

FORMULA = "Y ~ ARM + X + TIME"
BY_VISIT = ["VC", "CS", "CSH", "AR(1)", "ARH(1)", "TOEP", "TOEPH", "ANTE(1)", "UN"]
BY_VISIT += ["UN(1)", "UN(2)", "TOEP(2)", "TOEPH(3)", "FA0(4)"]
SLOPES = {"terms": "1 + TIME", "subject": "ID"}
MODELS = {
    **{name: {"covariance": name} for name in BY_VISIT},
    **{
        f"SP({k})": {"covariance": f"SP({k})", "coordinates": "TIME"} for k in ("POW", "EXP", "GAU")
    },
    "UN ML": {"covariance": "UN", "method": "ML"},
    "UN weighted": {"covariance": "UN", "weights": "W"},
    "TOEP grouped": {"covariance": "TOEP", "group": "SEX"},
    "VC by visit": {"covariance": "VC", "group": "VISIT"},
    "FA0(1) local": {"covariance": "FA0(1)", "local": True},
    "ARH(1) ML weighted": {"covariance": "ARH(1)", "method": "ML", "weights": "W"},
    "AR(1) intercept": {"covariance": "AR(1)", "random": [{"subject": "ID"}]},
    "slopes weighted": {
        "covariance": "VC",
        "weights": "W",
        "random": [SLOPES | {"covariance": "UN"}],
    },
    "slopes FA0": {"covariance": "VC", "random": [SLOPES | {"covariance": "FA0(2)"}]},
    "nested": {"covariance": "VC", "random": [{"subject": "SITE"}, {"subject": "ID"}]},
    "crossed": {"covariance": "CS", "random": [{"subject": "RATER"}]},
}


def random_design(seed, subjects=36, visits=4):
    """Unbalanced, with skipped visits, irregular times, weights and shuffled rows."""
    rng = np.random.default_rng(seed)
    subject, visit = np.indices((subjects, visits)).reshape(2, -1)
    time, rater = visit + rng.uniform(-0.3, 0.3, len(visit)), rng.integers(4, size=len(visit))
    arm, x = subject % 3, rng.normal(10, 2, subjects)[subject]
    serial = np.linalg.cholesky(0.5 ** abs(np.subtract.outer(range(visits), range(visits))))
    y = (
        arm
        + 0.3 * x
        + 1.5 * (rng.normal(size=(subjects, visits)) @ serial.T).ravel()
        + rng.normal(0, 1.2, subjects)[subject]
        + rng.normal(0.5, 0.6, subjects)[subject] * time
        + np.array([-1, 0, 0.3, 1, -0.6])[subject % 5] * 1.3
        + np.array([-1, -0.3, 0.5, 1])[rater]
    )
    frame = pd.DataFrame(
        {
            "ID": subject,
            "VISIT": visit + 1,
            "TIME": time,
            "ARM": np.array(["A", "B", "C"])[arm],
            "SEX": np.array(["F", "M"])[subject % 2],
            "SITE": subject % 5,
            "RATER": rater,
            "X": x,
            "W": rng.uniform(0.5, 2, len(y)),
            "Y": y,
        }
    )
    return frame.sample(frac=0.85, random_state=seed, ignore_index=True)


def design_matrix(data):
    """For FORMULA, with the last arm as the reference."""
    columns = [np.ones(len(data)), data["ARM"] == "A", data["ARM"] == "B", data["X"], data["TIME"]]
    return np.column_stack(columns).astype(float)


def quiet_fit(data, **model):
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return fit(data, **model)


def fit_design(data, **model):
    return quiet_fit(data, **{"formula": FORMULA, "subject": "ID", "visit": "VISIT"} | model)


def fit_trial(data, **model):
    """The usual MMRM of a `parallel_trial`."""
    usual = {"formula": "CHG ~ ARM*AVISIT + BASE", "subject": "USUBJID", "visit": "AVISIT"}
    return quiet_fit(data, **usual | model)
