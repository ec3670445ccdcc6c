import math

import pandas as pd
import pyreadstat
import pytest

from mmrm_pipeline.analysis.results import part_frame
from mmrm_pipeline.report.formats.xpt import write_xpt


@pytest.mark.parametrize(("level", "header"), [("日本 é", b"LIBRARY"), ("語" * 70, b"LIBV8")])
def test_values_and_text_survive(level, header, tmp_path):
    values = [0.1, -3087.84303515, 0.0, math.nan, 1e-200, math.inf, 1e-70]
    frame = part_frame(
        "statistics", pd.DataFrame({"analysis": "a", "level": level, "value": values})
    )
    write_xpt(frame, tmp_path / "a.xpt", draft=True)
    assert header in (tmp_path / "a.xpt").read_bytes()[:80]
    back, about = pyreadstat.read_xport(tmp_path / "a.xpt")
    expected = [0.1, -3087.84303515, 0.0, math.nan, 0.0, math.nan, 1e-70]
    assert back["VALUE"].tolist() == pytest.approx(expected, rel=0, abs=0, nan_ok=True)
    assert set(back["LEVEL"]) == {level}
    assert about.file_label.startswith("DRAFT")
