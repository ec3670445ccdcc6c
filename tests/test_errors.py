import pytest

from mmrm_pipeline.errors import suggestion


@pytest.mark.parametrize(
    ("name", "valid", "expected"),
    [
        ("AEG", ["AGEGR1", "AGE"], "Did you mean 'AGE'?"),
        ("age", ["AEG", "AGE"], "Did you mean 'AGE'?"),
        ("AGEGR", ["AGE", "AGEGR1"], "Did you mean 'AGEGR1'?"),
        ("WEIGHT", ["AGE", "SEX"], "Valid names: AGE, SEX."),
        ("AGE", [], "There are none."),
    ],
)
def test_suggestion(name, valid, expected):
    assert suggestion(name, valid) == expected
