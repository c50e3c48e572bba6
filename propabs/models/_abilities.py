"""What an estimator can do, read off its methods and their arguments."""

from dataclasses import dataclass
from typing import Any

from propabs._errors import PropabsError
from propabs._records import arguments_of
from propabs.models._base import Selector


@dataclass(frozen=True)
class Abilities:
    """Each field answers "can it ...?".

    Attributes:
        fit, rank, predict_proba, learn, observe: It has `fit`, `rank_beams`, `predict_proba`, `partial_fit`, or
            `suggest` and `observe`.
        learn_after_fit: Its `partial_fit` can go on from a `fit`. That of a scikit-learn classifier cannot take a pair
            that `fit` never saw.
        weigh: It can be fitted on samples of different weights.
        choose_probes: It has a `next_beams` that takes readings.
        suggest_probes: Its `suggest` does.
        read: Any of its methods takes readings.
        read_by_itself: One of those is a user's own, whatever a base class of ours says of its inputs.
        track: It has `beams_after`.
        predict_power: It has that method, with an argument `quantile`.
        guarantee: It has `calibrate` and `beam_sets`, for lists.
        stop: It has `calibrate_search` and `search_done`.
        take_gaps: An unmeasured power may be given to it as NaN.
        save: It is a `Selector`, and so has a model file.
        be_trusted: It is one of ours, so its answers need no check.
    """

    fit: bool
    rank: bool
    predict_proba: bool
    learn: bool
    observe: bool
    learn_after_fit: bool
    weigh: bool
    choose_probes: bool
    suggest_probes: bool
    read: bool
    read_by_itself: bool
    track: bool
    predict_power: bool
    guarantee: bool
    stop: bool
    take_gaps: bool
    save: bool
    be_trusted: bool

    @classmethod
    def of(cls, estimator: Any) -> "Abilities":
        def has(*methods: str) -> bool:
            return not isinstance(estimator, type) and all(hasattr(estimator, method) for method in methods)

        def takes(method: str, argument: str) -> bool:
            return has(method) and argument in arguments_of(getattr(estimator, method))

        is_selector = isinstance(estimator, Selector)
        reading = [name for name in ("next_beams", "rank_beams", "predict_proba") if takes(name, "measured")]
        homes = [
            getattr(getattr(estimator, name, None), "__module__", "propabs.") for name in (*reading, "beams_after")
        ]
        return cls(
            fit=has("fit"),
            rank=has("rank_beams"),
            predict_proba=has("predict_proba"),
            learn=has("partial_fit"),
            observe=has("suggest", "observe"),
            learn_after_fit=has("partial_fit") and not takes("partial_fit", "classes"),
            weigh=is_selector and takes("partial_fit", "sample_weight"),
            choose_probes=takes("next_beams", "measured"),
            suggest_probes=takes("suggest", "measured"),
            read=bool(reading),
            read_by_itself=not all(str(home).startswith("propabs.") for home in homes),
            track=has("beams_after"),
            predict_power=takes("predict_power", "quantile"),
            guarantee=has("calibrate", "beam_sets"),
            stop=has("calibrate_search", "search_done"),
            take_gaps=is_selector or bool(getattr(estimator, "accepts_unmeasured", False)),
            save=is_selector,
            be_trusted=type(estimator).__module__.startswith("propabs."),
        )

    def require_lists(self, name: str, with_fit: bool = True) -> None:
        """`name` is what the user calls the estimator."""
        if not (self.rank or self.predict_proba or self.observe) or (with_fit and not self.fit):
            raise PropabsError(f"{name} is no selector. It needs fit, and rank_beams or predict_proba.")
