import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from mmrm_pipeline.plan.json_schema import SCHEMA_FILE, schema_text
from mmrm_pipeline.resources import shipped
from tests.plan.test_loader import PLAN, SAMPLE, with_keys

VALIDATOR = Draft202012Validator(json.loads(SCHEMA_FILE.read_text()))


def test_the_shipped_schema_is_current():
    assert SCHEMA_FILE.read_text() == schema_text(), "run python -m mmrm_pipeline.plan.json_schema"
    Draft202012Validator.check_schema(VALIDATOR.schema)


@pytest.mark.parametrize(
    "path",
    [SAMPLE, shipped("config") / "demo.yaml", *sorted(shipped("config").glob("examples/*.yaml"))],
    ids=lambda path: path.name,
)
def test_plans_validate_with_their_shorthands(path):
    VALIDATOR.validate(yaml.safe_load(path.read_text(encoding="utf-8")))


def test_the_pilot_plan_validates(shared):
    VALIDATOR.validate(yaml.safe_load((shared / "pilot" / "plan.yaml").read_text()))


@pytest.mark.parametrize(
    "line", ["covarates: [SEX]", "df: kr", "confidence: 95", "visit: {level: [A]}", "title: [A]"]
)
def test_an_editor_is_told_of_a_fault(line):
    assert VALIDATOR.is_valid(yaml.safe_load(PLAN + "draft: true"))
    assert not VALIDATOR.is_valid(yaml.safe_load(with_keys(line)))
