"""The pilot against exports in SAS's own order of levels, which is not the run's."""

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from mmrm_pipeline import fit
from mmrm_pipeline.qc.compare.comparison import compare
from mmrm_pipeline.qc.compare.matching import Outcome
from tests.qc.runs import as_listed, cli, ods_tables, runs_of


@pytest.fixture(scope="module")
def tables(pilot):
    frame = pilot[1]["adas-mmrm"].frame
    fitted = fit(
        frame,
        formula="CHG ~ TRTP*AVISIT + BASE*AVISIT + SITEGR1",
        factors={name: sorted(set(frame[name])) for name in ("TRTP", "AVISIT", "SITEGR1")},
        subject="USUBJID",
        visit="AVISIT",
    )
    return ods_tables(fitted, ["TRTP", "TRTP:AVISIT"])


def export(tables, folder, suffix):
    folder.mkdir()
    if suffix == "xlsx":
        with pd.ExcelWriter(folder / "mixed.xlsx") as book:
            for name, table in tables.items():
                table.to_excel(book, sheet_name=name, index=False)
        return folder
    for number, table in enumerate(tables.values()):
        path = folder / f"table{number}.{suffix}"  # known by its columns, not by its name
        if suffix == "xpt":
            pyreadstat.write_xport(table, str(path), file_format_version=5)
        else:
            as_listed(table).to_csv(path, index=False)
    return folder


@pytest.mark.parametrize("suffix", ["xpt", "csv", "xlsx"])
def test_a_correct_export_agrees_to_every_digit(pilot, tables, tmp_path, suffix):
    folder = export(tables, tmp_path / "adas_mmrm", suffix)
    comparison = compare(runs_of(*pilot[2].values()), folder)
    assert comparison.agrees, [one.sentence() for one in comparison.mismatches]
    equal = pd.Series(one.table for one in comparison.findings if one.outcome is Outcome.EQUAL)
    assert equal.value_counts().to_dict() == {
        "lsmeans": 12 * 7,
        "differences": 12 * 7,
        "type3": 6 * 4,
        "covariance": 6,
        "fit": 4,
        "coefficients": 10 * 7 + 1,  # the sites; SAS zeroes another arm and another visit
    }
    assert comparison.counts[Outcome.NOT_REPORTED] == (36 - 9) * 7  # pairs of different visits
    assert comparison.cautions() == ["The reference says nothing of adas-clda."]


def test_the_one_altered_cell_is_named(pilot, tables, tmp_path):
    diffs = tables["diffs"].copy()
    cell = diffs.eval("TRTP == 'Placebo' and AVISIT == 'Week 24'") & (
        (diffs["_TRTP"] == "Xanomeline High Dose") & (diffs["_AVISIT"] == "Week 24")
    )
    assert diffs.loc[cell, "Estimate"].round(4).item() == 0.8282  # as SAS printed it
    diffs.loc[cell, "Estimate"] = 0.8283
    folder = export(tables | {"diffs": diffs}, tmp_path / "sas", "csv")

    run = cli("compare", pilot[3], folder, "--analysis", "adas-mmrm", "--output", tmp_path / "out")
    assert run.exit_code == 1
    [line] = [line for line in run.output.splitlines() if line.startswith("Different")]
    assert (
        "TRTP=Placebo;AVISIT=Week 24 minus TRTP=Xanomeline High Dose;AVISIT=Week 24 estimate"
        in line
    )
    book = openpyxl.load_workbook(tmp_path / "out" / "comparison.xlsx")
    [row] = [row for row in book["mismatches"].values if "Different" in row]
    assert [cell for cell in row if isinstance(cell, float)][:2] == [
        pytest.approx(0.8282, abs=5e-5),
        0.8283,
    ]
    assert "Does not agree" in (tmp_path / "out" / "comparison.html").read_text()


def test_r_mmrms_results_agree(shared, pilot, tmp_path):
    reference = shared / "pilot" / "expected-r-mmrm.csv"
    run = cli("compare", pilot[3] / "results.csv", reference, "--output", tmp_path)
    assert run.exit_code == 0, run.output
    assert f"Agrees: {len(pd.read_csv(reference))} values compared" in run.output
