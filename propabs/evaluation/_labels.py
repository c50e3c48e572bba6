"""Short names that tell configurations apart."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

_TYPED = {"None": "null", "True": "true", "False": "false", ", ": ","}


def as_typed(value: object) -> str:
    """A setting, or the text of its MLflow param, as a user writes it in an override: null, true, [8,8]."""
    text = str(value)
    if text.startswith("[") and text.endswith("]"):
        return re.sub(r"'[^']*'|\w+|, ", lambda word: _TYPED.get(word[0], word[0]), text)
    return _TYPED.get(text, text)


def distinguishing_labels(configurations: Sequence[Mapping[str, str]]) -> list[str]:
    """Each configuration's model, with the settings in which it differs from the others."""
    labels = []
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
