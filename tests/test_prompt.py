"""At the prompt: help, hints, shapes, warnings and tracebacks."""

from omegaconf import OmegaConf
from support import ROOT

from propabs.jobs import config_reference
from propabs.jobs._config import flatten


def test_every_key_in_conf_has_a_meaning():
    keys = set()
    for file in (ROOT / "conf").rglob("*.yaml"):
        values = OmegaConf.to_container(OmegaConf.load(file))
        values = {key: value for key, value in values.items() if key not in ("defaults", "hydra")}
        keys |= set(flatten(values, "" if file.parent.name == "conf" else f"{file.parent.name}."))
    reference = {key: (default, meaning) for key, default, meaning in config_reference()}
    lacking = sorted(key for key in keys if not reference.get(key, ("", ""))[1])
    assert not lacking, "Write each key's meaning, and its [unit], as a comment beside it in conf/."
    assert set(reference) == keys
    assert reference["data.bandwidth"][0] == "200.0e+6"
    assert "[Hz]" in reference["data.bandwidth"][1]
    assert "0.02 (nn)" in reference["model.learning_rate"][0]
