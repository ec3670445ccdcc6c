import re

from mmrm_pipeline.report.headline import headline


def test_gives_each_comparison_at_the_primary_visit(demo):
    one = demo.values("hba1c-clda", "differences", treatment="Demoglutide 5 mg", visit="Week 24")
    first = (
        "{estimate:.2f} (95% CI {lower:.2f}, {upper:.2f}), p={p:.4f}, adjusted p={p_adjusted:.4f}"
    )
    line = headline(demo.results["hba1c-clda"])
    assert line.startswith(f"Week 24: Demoglutide 5 mg vs Placebo {first.format(**one)}; ")
    assert line.endswith(", p<0.0001, adjusted p<0.0001")


def test_says_what_a_reader_must_not_miss(varied):
    lines = {name: headline(results) for name, results in varied.results.items()}
    assert lines["failed"].startswith("FAILED, no estimates. ")
    assert lines["fallback"].endswith("[TOEP in place of UN]")
    assert "non-inferiority p" in lines["options"]
    assert lines["gap"].endswith("NE (95% CI NE), p=NE")
    assert re.fullmatch(r"Converged with 72 subjects, -2 log-likelihood [\d.]+", lines["spatial"])
