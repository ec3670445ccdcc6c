import csv
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest
from openpyxl import load_workbook

from mmrm_pipeline.resources import shipped
from tests.report import trials
from tests.report.readers import Html, pdf_texts, rtf_rows, rtf_text


@dataclass
class Report:
    """A plan that has been fitted and reported, and its files as read back."""

    folder: Path
    results: dict

    @cached_property
    def statistics(self):
        with (self.folder / "results.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def values(self, analysis, table, **match):
        """The statistics in results.csv of the one row key that matches."""
        match |= {"analysis": analysis, "table": table}
        rows = [row for row in self.statistics if match.items() <= row.items()]
        found = {row["statistic"]: float(row["value"] or "nan") for row in rows}
        assert len(found) == len(rows) > 0, match
        return found

    @cached_property
    def html(self):
        return Html((self.folder / "report.html").read_text("utf-8"))

    @cached_property
    def pdf(self):
        return pdf_texts(self.folder / "tlf/displays.pdf")

    @cached_property
    def workbook(self):
        return load_workbook(self.folder / "tlf/displays.xlsx")

    def names(self, analysis):
        """The names of the displays that an analysis has."""
        files = self.folder.glob(f"tlf/{analysis}-*.rtf")
        return {path.stem.removeprefix(f"{analysis}-") for path in files}

    def rows(self, display):
        return rtf_rows(self.folder / f"tlf/{display}.rtf")

    def text(self, display):
        return rtf_text(self.folder / f"tlf/{display}.rtf")


def _report(plan, folder):
    return Report(folder, trials.report(plan, folder))


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    return _report(shipped("config") / "demo.yaml", tmp_path_factory.mktemp("demo"))


@pytest.fixture(scope="session")
def pilot(shared, tmp_path_factory):
    return _report(shared / "pilot/plan.yaml", tmp_path_factory.mktemp("pilot"))


@pytest.fixture(scope="session")
def crossover(tmp_path_factory):
    plan = shipped("config") / "examples/crossover.yaml"
    return _report(plan, tmp_path_factory.mktemp("crossover"))


@pytest.fixture(scope="session")
def varied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("varied")
    return _report(trials.varied_plan(folder), folder)
