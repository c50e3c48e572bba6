"""Settings that the chosen data, model, protocol or command ignores. They are accepted, and the user is told."""

from collections.abc import Iterator, Mapping
from typing import Any

_Settings = Mapping[str, Any]
_Rules = Iterator[tuple[tuple[str, ...], str]]  # keys or whole groups, and why they are ignored

_DATA_GROUPS = ("scene", "routes", "arrays", "codebook", "pose", "blockage", "blockers")
_RADIO_AND_RUN = (
    *(
        "arrays",
        "codebook",
        "pose",
        "blockage",
        "blockers",
        "data",
        "model",
        "protocol",
        "stream",
        "twin",
        "split",
        "calibration",
    ),
    *("test_on", "seed", "max_beams", "tracking"),
)
_CLIMB = ("model.guide_weight", "model.tx_floor", "model.rx_floor")
_GUIDE = ("model.soft_pairs", "model.num_neighbors", "model.weight_exponent", "model.space", "model.range_weight")
# What each tracker adds to its guide.
_TRACKERS = {
    "AngleKalman": ("model.acceleration", "model.motion_weight", *_CLIMB),
    "RecurrentNet": ("model.probes", "model.width", "model.learning_rate", "model.weight_decay", "model.steps"),
}
_WITHOUT_POSE = ("Prior", "Oracle", "Fingerprint", "NearestNeighbors", "NeuralNet")
_DEFAULT_SET = 8  # the pairs of a fixed set that is not given
_SCORING = ("run", "multirun", "sweep", "compare")


def idle_settings(settings: _Settings, given: Mapping[str, str], command: str | None) -> list[str]:
    """A sentence for each reason why something `given` changes nothing, or works against the protocol.

    Args:
        settings: The values by dotted key; for each group, whether it is in use; `has_rates` and `has_poses`.
        given: The keys and groups that the user set, each with its text.
        command: run, multirun, sweep, compare, fit, trace or preview. None: only what holds for all of them.
    """
    rules = [*_of_command(settings, command), *_of_data(settings), *_of_model(settings)]
    if command in _SCORING:
        rules += [*_of_scoring(settings), *_of_model_in_protocol(settings)]
    left, sentences = dict(given), []
    for keys, reason in rules:
        idle = [left.pop(name) for name in list(left) if any(f"{name}.".startswith(f"{key}.") for key in keys)]
        if idle:
            sentences.append(f"{', '.join(idle)} {'have' if idle[1:] else 'has'} no effect: {reason}.")
    return sentences + (list(_mismatches(settings)) if command in _SCORING else [])


def _of_command(settings: _Settings, command: str | None) -> _Rules:
    launcher = ("hydra/launcher", "hydra.launcher")
    if command == "run":
        yield launcher, "a launcher spreads the jobs of a multirun. Add -m"
    elif command == "sweep":
        yield ("tracking.log_model",), "a study stores no model. Run its winner with this setting"
    elif command == "fit":
        yield ("max_beams", "force", "tracking", "protocol", *launcher), "fit writes a model file, and makes no run"
        yield ("split.test_fraction",), "fit holds out no test part. calibration.fraction is the share for --risk"
        if settings.get("calibration.risk") is None:
            yield ("split",), "without --risk, fit uses all rows"
    elif command == "trace":
        yield _RADIO_AND_RUN, "a trace holds paths alone, and depends only on scene and routes (scene.seed draws it)"
        yield ("hydra.launcher",), "a trace takes no launcher's settings. RAY_ADDRESS names the cluster for --ray"
    elif command == "preview":
        yield (*_RADIO_AND_RUN, "routes", "force", *launcher), "a preview draws the scene alone"


def _of_data(settings: _Settings) -> _Rules:
    if source := settings.get("data.source"):
        unused = tuple(group for group in _DATA_GROUPS if not settings.get(group))
        if settings["has_rates"]:
            yield unused, "the users and their paths come from data.path"
        else:
            yield unused, f"data={source} reads measured beams, and simulates nothing"
    if settings.get("routes"):
        yield ("scene.num_users",), "on routes there are routes.count x routes.steps users"
    if settings.get("blockers"):
        if not settings.get("blockers.strongest_db"):
            yield ("blockers.strongest_deg",), "it needs blockers.strongest_db above 0"
        if not (settings.get("blockers.people.density") or settings.get("blockers.vehicles.density")):
            yield ("blockers.handset_height",), "it needs people or vehicles"
        if not (settings.get("routes") or settings.get("data.path")):
            yield ("blockers.people.speed", "blockers.vehicles.speed"), "users who stand are seen once. Add routes=walk"
    if settings.get("data.noisy") is False:
        yield ("data.noise_seed",), "with data.noisy=false no noise is drawn"
    if not settings.get("calibration.risk"):
        yield ("calibration",), "nothing is calibrated without calibration.risk"
    if settings.get("split.kind") != "block":
        yield ("split.block_size",), "it needs split.kind=block"
    if not settings.get("split.position_error"):
        yield ("split.position_error_time",), "it needs split.position_error above 0"


def _of_model(settings: _Settings) -> _Rules:
    kind, method = _model_class(settings), settings.get("model.method")
    if kind == "BeamSearch":
        if method == "exhaustive":
            yield _GUIDE, "model.method=exhaustive probes by index"
        if method in ("exhaustive", "strongest"):
            yield _CLIMB, f"model.method={method} does not climb"
        if method != "hierarchical":
            yield ("model.sectors",), "it needs model.method=hierarchical"
    if kind and settings.get("model.space", "polar") != "polar":
        yield ("model.range_weight",), "it needs model.space=polar"
    if kind == "NeuralNet" and settings.get("model.patience", 1) is None:
        yield ("model.validation_fraction",), "without model.patience, training never stops early"
    if kind and not settings["has_poses"]:
        yield ("model.yaw_bins",), "the data has no poses"
    if kind and settings.get("data.source") == "table" and settings.get("data.bs_position") is None:
        yield ("model.line_of_sight", "model.range_weight"), "it needs the mast's position, data.bs_position"


def _of_scoring(settings: _Settings) -> _Rules:
    protocol, change = settings["protocol.kind"], settings.get("stream.change")
    if settings.get("stream"):
        if protocol == "list":
            yield ("max_beams",), "a stream's lists have the length stream.probes"
        else:
            yield ("stream.probes",), f"it is a list's length, and protocol={protocol} has its own number of probes"
        if change == "none":
            yield ("stream.change_at",), "it needs a stream.change"
        if change != "turn":
            yield ("stream.turn_deg",), "it needs stream.change=turn"
        if change != "block":
            yield ("stream.block_centre", "stream.block_radius"), "a blocked region needs stream.change=block"
    if protocol != "list":
        yield ("max_beams",), f"protocol={protocol} ends with protocol.{'top_k' if protocol == 'set_b' else 'probes'}"
    if not settings["has_rates"]:
        times = ("protocol.frame_ms", "protocol.probe_ms", "protocol.round_ms")
        yield times, "the times count in the net rate, and measured data has no rates"


def _of_model_in_protocol(settings: _Settings) -> _Rules:
    kind, protocol, name = _model_class(settings), settings["protocol.kind"], settings.get("model.name")
    if not kind:
        return
    if not any(map(settings.get, ("stream", "twin", "tracking.log_model", "split.adapt_sweeps"))):
        yield ("model.half_life",), "only a stream forgets. Add stream=..."
    if protocol != "track":
        yield _TRACKERS.get(kind, ()), f"model={name} tracks only with protocol=track"
    if kind == "BeamSearch" and protocol == "list":
        yield (*_CLIMB, "model.sectors"), "protocol=list gives the model no readings"
    if kind == "BeamSearch" and protocol == "track":
        yield ("model.sectors",), "protocol=track has no coarse round"
    if kind in ("MatchedNeighbors", "LocalGaussian"):
        if protocol == "list":
            keys = ("model.num_sweeps", "model.scatter", "model.level_scatter", "model.guide_weight")
            yield keys, "protocol=list gives the model no readings"
        if protocol != "track":
            yield ("model.step_weight",), "it needs protocol=track"
    if protocol == "set_b":
        yield ("model.probe_set",), "protocol=set_b puts its own set there. Choose that with protocol.beams"
    if kind in ("Prior", "Oracle") or settings.get("model.method") == "exhaustive":
        yield ("split.position_error", "split.position_error_time"), f"model={name} does not use the position"
    if kind in _WITHOUT_POSE or (kind == "ProPABS" and not settings.get("model.yaw_bins")):
        yield ("split.orientation_error_deg",), f"model={name} does not use the pose"


def _mismatches(settings: _Settings) -> Iterator[str]:
    """A model that cannot show what it is for is scored under its name all the same."""
    kind, protocol, name = _model_class(settings), settings["protocol.kind"], settings.get("model.name")
    probes, trained = settings.get("protocol.probes"), settings.get("model.probes")
    if kind in _TRACKERS and protocol != "track":
        yield f"model={name} is a tracker. With protocol={protocol} it only gives its guide's list; use protocol=track."
    if kind == "RecurrentNet" and protocol == "track" and trained != probes:
        yield (
            f"model.probes={trained} trains for {trained} probes a step, but protocol.probes is {probes}. "
            "Leave model.probes out, and it follows the protocol."
        )
    if kind.startswith("FixedSet") and protocol in ("list", "track"):
        yield f"model={name} gets no readings of its fixed set with protocol={protocol}; use protocol=set_b."
    if kind.startswith("FixedSet") and protocol == "search":
        fixed = len(pairs) if (pairs := settings.get("model.probe_set")) is not None else _DEFAULT_SET
        if fixed > settings["protocol.probes"]:
            yield (
                f"model={name} trains on a fixed set of {fixed} pairs, but protocol.probes is {probes}, so it probes "
                "only a part of that set. Give a smaller model.probe_set, or use protocol=set_b."
            )
    if kind == "ProPABS" and settings.get("model.yaw_bins") and not settings["has_poses"] and name == "propabs_yaw":
        yield "model=propabs_yaw gets no yaw from this data, so it is the same as model=propabs."


def _model_class(settings: _Settings) -> str:
    """Empty for a user's own class, whose settings may mean anything."""
    target = str(settings.get("model._target_"))
    return target.rpartition(".")[2] if target.startswith("propabs.") else ""
