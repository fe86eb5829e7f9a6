from pathlib import Path

import jsonschema
import pytest

import flowsheet as fs
from flowsheet.core.yaml_tree import read_yaml
from flowsheet.inspection.sections import JOB_SECTIONS

ROOT = Path(__file__).parents[2]
MODELS = sorted((ROOT / "examples").glob("*/*.yaml"))


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft7Validator.check_schema(fs.schema())
    return jsonschema.Draft7Validator(fs.schema())


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_example_fits_the_schema(validator, path):
    validator.validate(read_yaml(path).plain())


@pytest.mark.parametrize(
    "document",
    [{"unit": {}}, {"units": {"V": {"type": "flsh"}}}, {"meters": {"F": {"sigm": 1}}}, {"streams": {"s": {"Temp": 1}}}],
)
def test_the_schema_flags_a_typo(validator, document):
    assert not validator.is_valid(document)


@pytest.mark.parametrize("section", JOB_SECTIONS)
def test_check_reads_the_sections_of_every_job(section):
    model = {"variables": ["x"], "equations": ["der(x) = 1 - x"], "meters": {"x": {"sigma": 1}}}
    with pytest.raises(fs.InputError, match="unknown key `typo`"):
        fs.check(fs.Flowsheet(**model, **{section: {"typo": 1}}))
