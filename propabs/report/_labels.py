"""Short names that tell configurations apart."""

from collections import Counter
from collections.abc import Mapping, Sequence


def distinguishing_labels(configurations: Sequence[Mapping[str, str]]) -> list[str]:
    """Each configuration's model, with the settings in which it differs from the others."""
    labels = []
    for params in configurations:
        same_model = [other for other in configurations if other["model"] == params["model"]]
        differing = [
            f"{key.removeprefix('model.').removeprefix('split.')}={value.replace(' ', '')}"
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
