"""Sets our simulation beside Tables II to IX of Lu and Mehrotra (2010).

    for name in setup-1 setup-2; do mmrm-pipeline simulate config/scenarios/$name.yaml; done
    python validation/lu_mehrotra.py simulation

Their figures are in lu-mehrotra-2010.csv. Prints Markdown, with a cell in bold when it is more
than three combined Monte Carlo standard errors from theirs.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

THEIR_REPLICATES = 5000
# Table: title, hypothesis, estimand, measure.
TABLES = {
    "II": ("Type I error", "H0", "difference", "type_1_error"),
    "III": ("Power", "H1", "difference", "power"),
    "IV": ("Relative bias of the difference", "H1", "difference", "relative_bias"),
    "V": ("Relative bias of the variance of the difference", "H1", "difference", "variance_bias"),
    "VI": ("Coverage of the difference", "H1", "difference", "coverage"),
    "VII": ("Relative bias of the treated arm's change", "H1", "change", "relative_bias"),
    "VIII": ("Relative bias of the variance of that change", "H1", "change", "variance_bias"),
    "IX": ("Coverage of that change", "H1", "change", "coverage"),
}


def side_by_side(folder: Path) -> pd.DataFrame:
    """A row for each cell of their tables, with `z` the gap in combined standard errors."""
    wide = pd.read_csv(Path(__file__).with_name("lu-mehrotra-2010.csv"), comment="#")
    cells = wide.melt(["table", "setup", "truth"], var_name="analysis", value_name="theirs")
    keys = ["hypothesis", "estimand", "measure"]
    cells[keys] = [TABLES[table][1:] for table in cells["table"]]
    ours = pd.concat(
        pd.read_csv(folder / f"setup-{number}" / "summary.csv").assign(setup=setup)
        for number, setup in ((1, "I"), (2, "II"))
    ).query("treatment == 'Treatment'")
    cells = cells.merge(ours, on=["setup", "truth", "analysis", *keys], how="left")
    trials = ours.loc[ours["measure"] == "trials", "value"].iloc[0]
    # They print no standard errors. A percentage has the binomial one; the rest take ours.
    is_share = cells["measure"].isin(["type_1_error", "power", "coverage"])
    their_variance = np.where(
        is_share, cells["theirs"] * (100 - cells["theirs"]), cells["mc_se"] ** 2 * trials
    )
    combined = np.sqrt(cells["mc_se"] ** 2 + their_variance / THEIR_REPLICATES)
    return cells.assign(z=(cells["value"] - cells["theirs"]) / combined)


def _text(cell: pd.Series) -> str:
    theirs = "—" if np.isnan(cell["theirs"]) else f"{cell['theirs'] + 0:.1f}"
    text = f"{round(cell['value'], 1) + 0:.1f} / {theirs}"
    return f"**{text}**" if abs(cell["z"]) > 3 else text


def main(folder: Path) -> None:
    cells = side_by_side(folder)
    compared = cells.dropna(subset="theirs")
    print(f"{(compared['z'].abs() <= 3).sum()} of {len(compared)} cells are within three.")
    for table, (title, *_) in TABLES.items():
        own = cells[cells["table"] == table]
        analyses = list(own.dropna(subset="theirs")["analysis"].unique())
        print(f"\n### Table {table}. {title} (%)\n")
        print(f"| setup | truth | {' | '.join(analyses)} |\n|{' --- |' * (len(analyses) + 2)}")
        for (setup, truth), row in own.groupby(["setup", "truth"], sort=False):
            texts = [_text(row.set_index("analysis").loc[name]) for name in analyses]
            print(f"| {setup} | {truth} | {' | '.join(texts)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
