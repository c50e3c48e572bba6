"""The tasks. After any change here, `make tables` renews the stored scores and the pages."""

from collections.abc import Iterator
from dataclasses import replace

from propabs.benchmark._changes import (
    labels_only,
    sixteen_beams,
    sixteen_beams_in_metres,
    then_turned,
    unit_square,
    without_pattern,
    without_tx_pattern,
)
from propabs.benchmark._folds import Folds, SeededSplits
from propabs.benchmark._task import Data, Entrant, Score, Task
from propabs.evaluation import Calibration, Protocol, Split

OURS = "propabs_smooth"

_OURS = Entrant(OURS, OURS)
_OUR_LIST = Entrant(f"{OURS}, one list", OURS, reads=False)
_OUR_LABELS = Entrant(f"{OURS}, labels only", OURS, sees=labels_only)
_OUR_EXPORT = Entrant(f"{OURS}, in C", "propabs_c")
_TRIALS = 16
_SLOW_TRIALS, _UNKNOWN_POSE_TRIALS, _NETWORK_TRIALS = 6, 8, 4  # fewer where a trial takes tens of seconds
_STRONG = ("knn_matched", "gaussian")

_MUNICH = (Data("Munich"),)
_FLORENCE = (Data("Florence", ("scene=florence",)),)
_HANDSETS = (Data("Munich", ("arrays=handset",)),)
_WALKS = (Data("Munich", ("routes=walk",)),)
_HANDSET_WALKS = (Data("Munich", ("routes=walk", "arrays=handset", "pose=walking")),)
_SCENARIOS = (1, 3, 5, 6, 8)
_DEEPSENSE = tuple(Data(f"Scenario {n}", ("data=deepsense", f"data.scenario={n}"), "deepsense") for n in _SCENARIOS)
_BY_DRIVE = Split("group")


def _scores(probes: tuple[int, ...], *metrics: str) -> tuple[Score, ...]:
    return tuple(Score(metric, n) for n in probes for metric in metrics)


def _tuned(trials: int, *models: str) -> tuple[Entrant, ...]:
    return tuple(Entrant(model, model, trials) for model in models)


def _list_rivals(trials: int) -> tuple[Entrant, ...]:
    return _tuned(trials, "knn_soft", "trees", "boosting", "mlp")


def _lists() -> Iterator[Task]:
    scores, rivals = _scores((1, 3), "rate_normalized", "power_loss_3db"), (_OURS, *_list_rivals(_TRIALS))
    city = Task("munich", "Munich, 256 pairs", _MUNICH, scores, rivals, _scores((1, 3), "power_loss_3db"))
    paper = (Entrant(model, model, sees=labels_only) for model in ("knn", "nn", "fingerprint", "propabs", "prior"))
    yield replace(city, entrants=(*rivals, _OUR_LABELS, *paper))
    few = Folds(repeats=5, train_size=160)
    yield replace(city, name="munich-160", about="Munich from few samples", folds=few)
    yield replace(city, name="florence-160", about="A second city from few samples", data=_FLORENCE, folds=few)
    yield replace(city, name="munich-5m", about="Munich with 5 m of position error", split=Split(position_error=5.0))

    scores, aims = _scores((1, 3, 5), "top_k_accuracy"), _scores((1, 3), "top_k_accuracy")
    about = "Five measured roads, tested on unseen drives"
    yield Task("deepsense", about, _DEEPSENSE, (*scores, Score("gap_db", 1)), rivals, aims, split=_BY_DRIVE)
    street = (Data("s009", ("data=raymobtime",), "raymobtime"),)
    about = "A simulated street with traffic, labels only, tested on unseen episodes"
    yield Task("raymobtime", about, street, scores, rivals, aims, Folds(repeats=1), split=_BY_DRIVE)


def _morais() -> Task:
    """Morais, Behboodi, Pezeshki and Alkhateeb, ICC 2023. Settings and figures are from their repository."""
    labels = [data.label for data in _DEEPSENSE]
    bins = {at: {"bin_size": 1 / n, "fill": "random"} for at, n in zip(labels, (62, 27, 30, 33, 20), strict=True)}
    votes = {at: {"num_neighbors": n, "weight_exponent": 0} for at, n in zip(labels, (5, 65, 9, 5, 80), strict=True)}
    theirs = (("fingerprint", bins), ("knn", votes))
    return Task(
        "morais",
        "DeepSense as Morais et al. test it; shuffled rows flatter every selector",
        _DEEPSENSE,
        _scores((1,), "top_k_accuracy"),
        (_OURS, _OUR_LABELS, *(Entrant(model, model, settings=own, sees=unit_square) for model, own in theirs)),
        folds=SeededSplits(5),
        published={
            "Morais et al.: lookup table": (0.4069, 0.2579, 0.3873, 0.2875, 0.3712),
            "Morais et al.: neighbours": (0.4945, 0.2891, 0.4519, 0.2943, 0.4010),
            "Morais et al.: network": (0.5557, 0.3109, 0.4312, 0.4151, 0.4365),
        },
    )


def _few_sweeps() -> Iterator[Task]:
    roads, line = tuple(replace(data, change=sixteen_beams) for data in _DEEPSENSE), f"{__package__}._line.StraightLine"
    to_centre = {data.label: {"to_centre": True} for data in roads}
    entrants: tuple[Entrant, ...] = (
        _OURS,
        Entrant("line to the best beam", line),
        Entrant("line to the centre", line, settings=to_centre),
    )
    entrants += _tuned(_TRIALS, "knn_soft", "trees")
    for size in (5, 20):
        about, scores = f"The five roads with 16 beams, from {size} sweeps", _scores((1,), "top_k_accuracy", "gap_db")
        yield Task(f"deepsense-{size}", about, roads, scores, entrants, scores[:1], Folds(4, size, True))


def _twins() -> Iterator[Task]:
    turned = (Data("Munich", ("arrays.tx.orientation_deg=[110,3,-2]",)),)
    entrants = (_OURS, Entrant(f"{OURS}, no twin", OURS, takes_twin=False), *_tuned(_SLOW_TRIALS, "knn_soft"))
    scores = _scores((1,), "rate_normalized", "power_loss_3db")
    for twin, size in (("true", 20), ("wrong", 20), ("wrong", 100), ("wrong", 400)):
        about = f"Munich from {size} sweeps of a turned mast, and a twin with the {twin} buildings"
        yield Task(f"{twin}-twin-{size}", about, turned, scores, entrants, scores[:1], Folds(2, size), twin=twin)


def _handsets() -> Iterator[Task]:
    scores, aims = _scores((1, 3), "rate_normalized", "power_loss_3db"), _scores((1, 3), "rate_normalized")
    rivals = (_OURS, *_list_rivals(_SLOW_TRIALS))
    task = Task("handsets", "Munich with phones in the hand, 768 pairs", _HANDSETS, scores, rivals, aims)
    yield replace(task, entrants=(*rivals, Entrant(f"{OURS}, no pattern", OURS, sees=without_pattern)))
    about, split = "Phones with 10 degrees of error in the pose", Split(orientation_error_deg=10.0)
    yield replace(task, name="handsets-pose-error", about=about, split=split)
    moved = Entrant(f"{OURS}, fitted with the first phone", OURS, fitted_on=_HANDSETS[0])
    square = (Data("Munich", ("arrays=handset_square",)),)
    yield replace(task, name="handsets-square", about="Another phone", data=square, entrants=(*rivals, moved))
    florence = (Data("Florence", ("scene=florence", "scene.num_users=1000", "arrays=handset")),)
    yield replace(task, name="handsets-florence", about="Phones in a second city, 800 samples", data=florence)
    about = "Phones under three masts of three sectors, 3,456 pairs"
    yield replace(task, name="urban", about=about, data=(Data("Munich", ("experiment=urban",)),))


def _with_readings() -> Iterator[Task]:
    # Their defaults suit the tuning parts of all five roads together, which can beat a search on one road's few drives.
    strong = (*_tuned(_TRIALS, *_STRONG), *(Entrant(f"{model}, untuned", model) for model in _STRONG))

    def searchers(trials: int) -> tuple[Entrant, ...]:
        simple = _tuned(trials, "hill_climb", "hierarchical", "strongest")
        return (_OURS, _OUR_LIST, *strong, *simple, Entrant("exhaustive", "exhaustive"))

    trackers = (_OURS, _OUR_LIST, *strong, *_tuned(_NETWORK_TRIALS, "last_beam", "kalman", "recurrent"))
    on_a_set = (_OURS, *strong, *_tuned(_NETWORK_TRIALS, "set_trees", "set_net", "strongest"))

    def on_roads(name: str, about: str, entrants: tuple[Entrant, ...], protocol: Protocol, *probes: int) -> Task:
        scores, aims = _scores(probes, "top_k_accuracy", "gap_db"), _scores(probes, "top_k_accuracy")
        return Task(name, f"The five roads: {about}", _DEEPSENSE, scores, entrants, aims, Folds(), protocol, _BY_DRIVE)

    yield on_roads("deepsense-search", "probes one by one", searchers(_TRIALS), Protocol("search", 4), 4, 3)
    yield on_roads("deepsense-track", "tracking with 3 probes a step", trackers, Protocol("track", 3), 3)
    every_eighth = Protocol("set_b", beams=tuple(range(0, 64, 8)), top_k=0)
    yield on_roads("deepsense-set", "one choice from every eighth beam", on_a_set, every_eighth, 8)
    yield Task(
        "deepsense-stop",
        "The five roads: a search that stops early, and promises 1 dB at a risk of 0.1",
        _DEEPSENSE,
        (Score("mean_probes"), Score("achieved_risk"), Score("gap_db")),
        (_OURS, _OUR_LIST, *strong),
        (Score("mean_probes"),),
        protocol=Protocol("search"),
        split=_BY_DRIVE,
        calibration=Calibration(0.1, 1.0, fraction=1 / 3),
    )

    def in_city(name: str, about: str, data: tuple[Data, ...], entrants: tuple[Entrant, ...], *probes: int) -> Task:
        aims = _scores(probes, "rate_normalized", "power_loss_3db")
        scores = _scores(probes, "rate_normalized", "power_loss_3db", "gap_db")
        return Task(name, about, data, scores, entrants, aims, protocol=Protocol("search", max(probes)))

    search = in_city("munich-search", "Munich: probes one by one", _MUNICH, searchers(_TRIALS), 4)
    yield search
    about = "Munich with 20 m of position error: probes one by one"
    yield replace(search, name="munich-20m-search", about=about, split=Split(position_error=20.0))
    about = "Phones of unknown pose: probes one by one"
    task = in_city("handsets-search", about, _HANDSETS, searchers(_UNKNOWN_POSE_TRIALS), 4, 8)
    yield replace(task, hides_pose=True)
    for n in (4, 8):
        task = in_city(f"walks-track-{n}", f"Phones on walks: {n} probes a step", _HANDSET_WALKS, trackers, n)
        yield replace(task, protocol=Protocol("track", n), split=_BY_DRIVE)


def _noisy(task: Task) -> Task:
    """On DeepSense, finding the best beam is then mostly luck. So the gap ranks the selectors, and tunes them."""
    scores, aims = task.scores, task.aims
    if scores[0].metric == "top_k_accuracy":
        aims = tuple(score for score in scores if score.metric == "gap_db")
        scores = (*aims, *(score for score in scores if score not in aims))
    about, protocol = f"{task.about}; noisy readings", replace(task.protocol, error_db=0.5, step_db=1.0)
    return replace(task, name=f"{task.name}-noisy", about=about, protocol=protocol, scores=scores, aims=aims)


def _guarantees() -> Iterator[Task]:
    scores, rivals = (Score("mean_probes"), Score("achieved_risk")), _tuned(_TRIALS, "knn_soft", "trees", "boosting")
    entrants = (_OURS, *rivals, Entrant("propabs", "propabs"), Entrant("fingerprint", "fingerprint"))
    about = "Munich: lists that promise 3 dB at a risk of 0.1"
    task = Task(
        "munich-guarantee", about, _MUNICH, scores, entrants, scores[:1], Folds(3), calibration=Calibration(0.1)
    )
    yield task
    task = replace(task, data=_WALKS, entrants=(_OURS, *rivals), split=_BY_DRIVE)
    for name, risk in (("walks-guarantee", 0.1), ("walks-guarantee-strict", 0.02)):
        about, promise = f"Walks: lists that promise 3 dB at a risk of {risk}", Calibration(risk)
        yield replace(task, name=name, about=about, calibration=promise)


def _another_day() -> Iterator[Task]:
    """Each has a twin with noisy readings."""
    folders, strong = {1: "deepsense", 2: "deepsense_again"}, _tuned(_UNKNOWN_POSE_TRIALS, *_STRONG)
    strong += tuple(Entrant(f"{model}, untuned", model) for model in _STRONG)
    days = tuple(
        Data(
            f"{a} to {b}",
            ("data=deepsense", f"data.scenario={a}", f"test_on.scenario={b}"),
            folders[a],
            None,
            folders[b],
        )
        for a, b in ((1, 2), (2, 1))
    )
    frozen, fresh = Entrant(f"{OURS}, frozen", OURS, adapts=False), Entrant(f"{OURS}, fitted anew", OURS, is_fresh=True)
    scores, search = _scores((4,), "top_k_accuracy", "gap_db"), Protocol("search", 4)
    about = "One mast on another day: probes one by one, after 300 users' own probes"
    entrants, split = (_OURS, frozen, fresh, *strong), Split("group", adapt_users=300)
    yield (task := Task("another-day", about, days, scores, entrants, scores[:1], Folds(1), search, split))
    about, scores = "One mast on another day: tracking with 3 probes a step", _scores((3,), "top_k_accuracy", "gap_db")
    entrants = (_OURS, fresh, *strong)
    yield Task(
        "another-day-track", about, days, scores, entrants, scores[:1], Folds(1), Protocol("track", 3), _BY_DRIVE
    )
    about = "One mast on another day: lists that promise 1 dB at a risk of 0.1, with one user in 20 swept whole"
    scores = Score("mean_probes"), Score("achieved_risk"), Score("gap_db")
    promise, task = Calibration(0.1, 1.0, 1 / 3, 20), replace(task, name="another-day-guarantee", about=about)
    entrants = _OURS, frozen, *strong[len(_STRONG) :]
    yield replace(
        task, scores=scores, aims=(), entrants=entrants, protocol=Protocol(), split=_BY_DRIVE, calibration=promise
    )

    about = "Munich with the mast turned by 30 degrees: probes one by one, after 600 users' own probes"
    turned, scores = (Data("Munich", change=then_turned),), _scores((4,), "rate_normalized", "gap_db")
    entrants, split = (_OURS, frozen, fresh, *strong), Split(adapt_users=600)
    yield Task("munich-turned", about, turned, scores, entrants, scores[:1], Folds(1, 1000), search, split)

    scores = _scores((4,), "top_k_accuracy", "gap_db")
    entrants = _OURS, Entrant(f"{OURS}, no pattern", OURS, sees=without_tx_pattern)
    entrants += tuple(replace(entrant, renders=True) for entrant in strong)
    for name, whose, sources in (
        ("new-site", "the previous road's", (8, 1, 3, 5, 6)),
        ("new-site-chamber", "a chamber's", (0,) * 5),
    ):
        roads = tuple(replace(data, beams_from=source) for data, source in zip(_DEEPSENSE, sources, strict=True))
        about = f"The five roads from ten sweeps and {whose} beams: probes one by one"
        yield Task(name, about, roads, scores, entrants, scores[:1], Folds(1, 10), search, _BY_DRIVE)


def _powers() -> Iterator[Task]:
    scores, entrants = (
        (Score("power_error_db"), Score("power_coverage")),
        (_OURS, *_tuned(_TRIALS, "knn_soft", "trees")),
    )
    about = "the power of each selector's first pair"
    yield Task("munich-power", f"Munich: {about}", _MUNICH, scores, entrants, scores[:1], Folds(1))
    yield Task(
        "deepsense-power",
        f"The five roads: {about}",
        _DEEPSENSE,
        scores,
        entrants,
        scores[:1],
        Folds(1),
        split=_BY_DRIVE,
    )


def _measured_twins() -> Iterator[Task]:
    """Jiang and Alkhateeb, arXiv 2301.07682. The figures are from their repository, with measured beams."""
    road, scores = (replace(_DEEPSENSE[0], change=sixteen_beams_in_metres),), _scores((1,), "top_k_accuracy", "gap_db")
    entrants = (_OURS, Entrant(f"{OURS}, no twin", OURS, takes_twin=False), *_tuned(_SLOW_TRIALS, "knn_soft"))
    for size, theirs in ((10, 0.690), (20, 0.710), (100, 0.761)):
        about = f"A measured road with 16 beams from {size} sweeps, and a twin of free space with a chamber's beams"
        task = Task(
            f"measured-twin-{size}", about, road, scores, entrants, scores[:1], Folds(2, size, True), twin="road"
        )
        yield replace(task, published={"Jiang and Alkhateeb": (theirs,)})


def _in_the_way() -> Iterator[Task]:
    """Florence is the check: no choice of the selector's design was made on it."""
    scores, search = _scores((4,), "rate_normalized", "power_loss_3db", "gap_db"), Protocol("search", 4)
    rivals = _tuned(_UNKNOWN_POSE_TRIALS, *_STRONG, "hill_climb", "strongest")
    entrants = (_OURS, _OUR_LIST, *rivals, *(Entrant(f"{model}, untuned", model) for model in _STRONG))
    cut = "each strongest path 20 dB down"
    for (city,), name in ((_MUNICH, "munich"), (_FLORENCE, "florence")):
        for kind, about, *blockers in (
            ("blocked", f"{cut}, after a clear fit", "blockers=strongest", "blockers.in_training=0"),
            ("blocked-seen", f"{cut}, as for 30% of the fit", "blockers=strongest", "blockers.in_training=0.3"),
            ("street", "fitted and tested among people and vehicles", "blockers=street"),
        ):
            about, data = f"{city.label}: {about}", (replace(city, overrides=(*city.overrides, *blockers)),)
            yield Task(f"{name}-{kind}", about, data, scores, entrants, scores[:2], Folds(1), search)

    scores = (Score("outage"), *_scores((4,), "rate_normalized"), Score("beam_switches"), Score("cell_switches"))
    entrants = (_OURS, _OUR_LIST, *_tuned(_SLOW_TRIALS, *_STRONG, "last_beam"), Entrant("kalman", "kalman"))
    street = ("routes=walk", "blockers=street", "blockers.step=0.25")
    for name, label, *site in (
        ("walks-street", "Munich", "scene.other_masts=[[112,168,26],[16,152,26]]"),
        (
            "florence-walks-street",
            "Florence",
            "scene=florence",
            "scene.other_masts=[[-150,-100,45],[150,-120,45]]",
            "routes.count=20",
        ),
    ):
        about = f"{label}: walks among people and vehicles, three masts, 4 probes a step"
        data = (Data(label, (*site, *street)),)
        yield Task(name, about, data, scores, entrants, scores[:1], Folds(1), Protocol("track", 4), _BY_DRIVE)


def _reports() -> Iterator[Task]:
    """The training sweeps come in steps of 1 dB."""
    entrants = (_OURS, *_tuned(_TRIALS, *_STRONG), *_tuned(_NETWORK_TRIALS, "strongest"))
    about = "Munich: two rounds of 3 probes, of which a phone reports 2 in 5G's steps"
    scores = _scores((6,), "rate_normalized", "power_loss_3db", "gap_db")
    rounds = Protocol("search", 6, 3, step_db=1.0, report=2)
    yield Task("munich-report", about, _MUNICH, scores, (*entrants, _OUR_LIST), scores[:2], Folds(1), rounds)
    about = "The five roads: one choice from every eighth beam, of which a phone reports 4 in 5G's steps"
    scores = _scores((8,), "gap_db", "top_k_accuracy")
    one_set = Protocol("set_b", beams=tuple(range(0, 64, 8)), top_k=0, step_db=1.0, report=4)
    yield Task("deepsense-report", about, _DEEPSENSE, scores, entrants, scores[:1], Folds(1), one_set, _BY_DRIVE)


def _with_export(task: Task) -> Task:
    """The C library neither learns from users nor weighs a twin's samples."""
    learns = task.twin or task.split.adapt_users or task.calibration.sweep_every
    return task if learns else replace(task, entrants=(*task.entrants, _OUR_EXPORT))


_CLOSED_LOOP = [each for task in (*_with_readings(), *_another_day()) for each in (task, _noisy(task))]
TASKS = {
    task.name: _with_export(task)
    for task in (
        *_lists(),
        _morais(),
        *_few_sweeps(),
        *_twins(),
        *_measured_twins(),
        *_handsets(),
        *_CLOSED_LOOP,
        *_guarantees(),
        *_powers(),
        *_in_the_way(),
        *_reports(),
    )
}
