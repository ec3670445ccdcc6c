"""Writes ../data/complete.csv in the formats that make.R does not."""

from pathlib import Path

import pandas as pd
import pyreadstat

if __name__ == "__main__":
    here = Path(__file__).parent
    trial = pd.read_csv(here.parent / "data" / "complete.csv")
    pyreadstat.write_por(trial, str(here / "trial.por"))
    trial.to_excel(here / "trial.xlsx", index=False)
    trial.to_parquet(here / "trial.parquet", index=False)
