"""Results of every protocol, stream, guarantee and twin, as separate code for each gave them: each curve's sum."""

import json

import numpy as np
import pytest
from support import FIXTURES

from propabs._programs import compose
from propabs.raytracing import get_trace

RECORDED = json.loads((FIXTURES / "recorded.json").read_text())
DATASETS = {}


@pytest.mark.parametrize("overrides", RECORDED)
def test_the_numbers_stand(overrides, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "twin" in overrides:
        get_trace(compose([]).scene).save("twin.npz")
    config = compose(overrides.split())
    if (key := str(config.data_settings())) not in DATASETS:
        DATASETS[key] = config.load()
    result = config.experiment().run(config.model.build(DATASETS[key], config.seed), DATASETS[key], config.seed)
    found = {name: np.sum(values) for name, values in (result.curves | result.scalars).items()}
    assert {name: found[name] for name in RECORDED[overrides]} == pytest.approx(RECORDED[overrides], rel=1e-5)
