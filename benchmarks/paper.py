"""The paper's study, as tasks for `benchmarks.tables`. Its splits are those of `make paper`."""

from dataclasses import replace

from propabs.benchmark import Data, Entrant, Score, SeededSplits, Task

BIN_SIZES = (5, 10, 15, 20, 25, 30, 40, 80, 160)
# Settings that the paper leaves open, by the name of their task.
VARIANTS = {
    "paper-strong-users": "scene.min_path_gain_db=-110",
    "paper-fuller-map": "scene.map_rays=10000000",
    "paper-other-mast": "scene.bs_position=[-100,80,30]",
    "paper-no-array-gain": "data=literal",
}

_SELECTORS = tuple(Entrant(model, model) for model in ("propabs", "fingerprint", "nn", "knn"))
_BINS = (
    Entrant(f"propabs {size}", "propabs", settings={"Munich": {"bin_size": float(size)}}) for size in BIN_SIZES[1:]
)
_SCORES = (Score("rate_normalized", 6), Score("power_loss_3db", 6), Score("power_loss_0db", 16))
_STUDY = Task("paper", "The paper's study", (Data("Munich"),), _SCORES, _SELECTORS, folds=SeededSplits(50))

PAPER_TASKS = {
    task.name: task
    for task in (
        replace(_STUDY, entrants=(*_SELECTORS, Entrant("nn_brief", "nn_brief"), *_BINS)),
        *(replace(_STUDY, name=f"paper-{size}", folds=SeededSplits(20, size)) for size in (80, 640)),
        *(
            replace(_STUDY, name=name, data=(Data("Munich", (override,)),), folds=SeededSplits(10))
            for name, override in VARIANTS.items()
        ),
    )
}
