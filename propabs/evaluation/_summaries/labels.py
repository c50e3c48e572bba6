"""Short names that tell configurations apart."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

_TYPED = {"None": "null", "True": "true", "False": "false", ", ": ","}
# Params omit these settings while they are unused, so that older runs keep their identity.
_UNSET = {"data.subcarriers": "1", "pose.yaw_deg": "None", "blockage.phi_deg": "None", "scene.other_masts": "None"} | {
    f"{group}.{end}.{key}": value
    for end in ("tx", "rx")
    for group, defaults in (
        ("arrays", {"element": "isotropic", "panels_deg": "None"}),
        ("codebook", {"beams": "None", "span_deg": "[40.0, 120.0]", "widen": "1"}),
    )
    for key, value in defaults.items()
}
_UNSET |= {"blockers.people.density": "0.0", "blockers.vehicles.density": "0.0", "blockers.strongest_db": "0.0"}
_UNSET_IN_SPLIT = {"split.position_error_time": "0.0", "split.orientation_error_deg": "0.0", "split.adapt_sweeps": "0"}
_UNSET_IN_SPLIT |= {"test_on.path": "None", "test_on.scenario": "None"}
_UNSET_IN_PROTOCOL = {
    "protocol.kind": "list",
    "protocol.error_db": "0.0",
    "protocol.step_db": "0.0",
    "protocol.report": "0",
}
_UNSET_IN_PROTOCOL |= {"protocol.frame_ms": "20.0", "protocol.probe_ms": "0.036", "protocol.round_ms": "0.5"}


def with_unset(configurations: Sequence[Mapping[str, str]]) -> list[dict[str, str]]:
    """The params, where each simulation and each split also has the settings that it omits and another one has."""
    complete = [dict(params) for params in configurations]
    for always_there, omitted in (("arrays.tx.shape", _UNSET), ("split.kind", _UNSET_IN_SPLIT | _UNSET_IN_PROTOCOL)):
        unset = {key: value for key, value in omitted.items() if any(key in params for params in complete)}
        complete = [unset | params if always_there in params else params for params in complete]
    return complete


def as_typed(value: object) -> str:
    """A setting, or the text of its MLflow param, as a user writes it in an override: null, true, [8,8]."""
    text = str(value)
    if text.startswith("[") and text.endswith("]"):
        return re.sub(r"'[^']*'|\w+|, ", lambda word: _TYPED.get(word[0], word[0]), text)
    return _TYPED.get(text, text)


def distinguishing_labels(configurations: Sequence[Mapping[str, str]]) -> list[str]:
    """Each configuration's model, with the settings in which it differs from the others."""
    labels, configurations = [], with_unset(configurations)
    for params in configurations:
        same_model = [other for other in configurations if other["model"] == params["model"]]
        differing = [
            f"{key.removeprefix('model.').removeprefix('split.')}={as_typed(value)}"
            for key, value in sorted(params.items())
            if key not in ("model", "dataset_hash")
            and any(
                other.get(key, value) != value for other in (same_model if key.startswith("model.") else configurations)
            )
        ]
        labels.append(" ".join([params["model"], *differing]))
    total, seen = Counter(labels), Counter[str]()
    for index, label in enumerate(labels):
        if total[label] > 1:
            seen[label] += 1
            labels[index] = f"{label} #{seen[label]}"
    return labels


def is_data_key(key: str) -> bool:
    """Whether a setting shapes the dataset, and so explains another hash."""
    return key.partition(".")[0] in ("data", "scene", "arrays", "codebook", "pose", "blockage", "blockers", "test_on")


def short_key(key: str) -> str:
    """A key without its group, where the rest speaks for itself: tx_power_dbm, but scene.seed."""
    group, _, rest = key.partition(".")
    if rest == "source" or key == "protocol.kind":
        return group
    return (
        rest if group in ("model", "split", "data", "arrays", "protocol") and rest not in ("", "kind", "path") else key
    )


def short_value(key: str, value: object) -> str:
    """A setting as a figure shows it: 8x8 for a shape, and 10 for 10.0."""
    text = as_typed(value)
    if key.endswith("shape") and re.fullmatch(r"\[\d+(,\d+)+\]", text):
        return text[1:-1].replace(",", "x")
    return re.sub(r"(?<![^\[,])(-?\d+)\.0(?![^,\]])", r"\1", text)


def shortened(label: str) -> str:
    """A label of `distinguishing_labels` as a figure shows it."""
    return re.sub(r"(?<!\S)([\w.]+)=(\S+)", lambda word: f"{short_key(word[1])}={short_value(word[1], word[2])}", label)


def data_settings(params: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in params.items() if is_data_key(key)}


def dataset_labels(configurations: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """A name for each dataset hash: the settings in which it differs, and the hash where those do not tell."""
    settings: dict[str, dict[str, str]] = {}
    for params in with_unset(configurations):
        digest = params.get("dataset_hash", "")
        settings[digest] = settings.get(digest) or data_settings(params)
    labels = {}
    for digest, own in settings.items():
        # The name of a source says more than the many keys that come with it.
        peers, words = list(settings.values()), []
        for key in sorted(own, key=lambda key: (not key.endswith(".source"), key)):
            if any(peer.get(key, own[key]) != own[key] for peer in peers):
                words.append(f"{short_key(key)}={short_value(key, own[key])}")
                if key.endswith(".source"):
                    peers = [peer for peer in peers if peer.get(key) == own[key]]
        labels[digest] = " ".join(words)
    total = Counter(labels.values())
    return {
        digest: label if label and total[label] == 1 else f"{label} {digest[:12]}".strip()
        for digest, label in labels.items()
    }


def unexplained_hashes(configurations: Sequence[Mapping[str, str]]) -> list[str]:
    """The dataset hashes that differ from another although no setting of the data does."""
    datasets = {(params.get("dataset_hash", ""), frozenset(data_settings(params).items())) for params in configurations}
    explained = {digest for digest, settings in datasets if settings}
    # The evaluator records no settings: its data is accounted for only if a run had the same.
    known = [(digest, settings) for digest, settings in datasets if settings or digest not in explained]
    return sorted(
        {
            digest
            for digest, settings in known
            for other, theirs in known
            if digest != other and (settings == theirs or not settings or not theirs)
        }
    )
