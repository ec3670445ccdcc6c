"""The results as a SAS transport file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

# Each column's SAS name and label.
VARIABLES = {
    "analysis": ("ANALYSIS", "Analysis"),
    "table": ("TABLE", "Table of the results data set"),
    "term": ("TERM", "Term"),
    "level": ("LEVEL", "Level"),
    "versus": ("VERSUS", "Level subtracted"),
    "statistic": ("STAT", "Statistic"),
    "value": ("VALUE", "Value"),
    "treatment": ("TRT", "Treatment"),
    "comparator": ("COMPTRT", "Comparator"),
    "visit": ("VISIT", "Visit"),
    "group": ("GROUP", "Group"),
}
_LONGEST_IN_VERSION_5 = 200  # bytes
_SMALLEST, _LARGEST = 1e-78, 7e75  # the range of the format's IBM numbers


def write_xpt(statistics: pd.DataFrame, path: Path, draft: bool = False) -> None:
    """Version 5, which every SAS reads, unless a text is too long for it: then version 8."""
    frame = statistics[list(VARIABLES)].reset_index(drop=True)
    size = frame["value"].abs()
    frame["value"] = np.where(size < _SMALLEST, 0.0, frame["value"].where(size <= _LARGEST))
    texts = (text for name in VARIABLES if name != "value" for text in frame[name].unique())
    longest = max((len(text.encode()) for text in texts), default=0)
    try:
        pyreadstat.write_xport(
            frame.rename(columns={column: name for column, (name, _) in VARIABLES.items()}),
            str(path),
            file_label="DRAFT: dummy treatment arms" if draft else "mmrm-pipeline results",
            column_labels=dict(VARIABLES.values()),
            table_name="RESULTS",
            file_format_version=5 if longest <= _LONGEST_IN_VERSION_5 else 8,
        )
    except pyreadstat.ReadstatError as error:  # as on a full disk
        raise OSError(f"{path} could not be written: {error}") from error
