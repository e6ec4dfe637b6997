import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from cli.schema import FORMATS, schema_of

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = {"mission": "examples/lab.yaml", "agent": "deploy/agent.yaml", "faults": "examples/fleet_faults.yaml"}


@pytest.mark.parametrize("kind", FORMATS)
def test_the_published_schema_is_current(kind):
    """If not: pilotage schema KIND > docs/schemas/KIND.json"""
    assert json.loads((ROOT / "docs" / "schemas" / f"{kind}.json").read_text()) == schema_of(kind)


@pytest.mark.parametrize("kind", FORMATS)
def test_an_example_fits_its_schema_and_a_mistyped_field_does_not(kind):
    sample = yaml.safe_load((ROOT / SAMPLES[kind]).read_text())
    jsonschema.validate(sample, schema_of(kind))
    with pytest.raises(jsonschema.ValidationError, match="fromat"):
        jsonschema.validate(sample | {"fromat": 1}, schema_of(kind))
