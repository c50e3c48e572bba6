"""What cannot combine. The errors come from this table, and so does the one in `docs/limits.md`."""

from collections.abc import Collection

from propabs._errors import PropabsError
from propabs.evaluation._unmeasured import MOST_LEFT_OUT

STREAM, FROM_COLD, FROM_PROBES = "a stream", "a stream without a warm start", "`stream.feedback=probes`"
CLOSED_LOOP, TRACKING, ERRORS = "any protocol but `list`", "`protocol=track`", "errors in the readings"
WIDE, LEARNED_SET, NO_STOP = "wide beams", "a learned set", "a protocol that cannot stop early"
GUARANTEE, EARLY_STOP = "a guarantee", "a search with a guarantee"
TWIN, ADAPTING, NO_SECOND = "a twin", "`split.adapt_sweeps`", "no `test_on`"
SERVING, AUDITS = "`split.adapt_users`", "`calibration.sweep_every`"
UNLIKE = "two datasets of which only one has powers"
ROWS_SPLIT, OWN_SPLIT = "a split that is not by group", "a split's other settings"
REPORT = "`protocol.report`"
STUDY, LOG_MODEL, ORACLE = "a study", "`tracking.log_model`", "the oracle"
NO_LEARNING, NO_LISTS = "a selector without `partial_fit`", "a selector without `calibrate`"
NO_SEARCH, MEASURED = "a selector without `search_done`", "measured data"
NO_POWERS, GAPS, NO_ROUTES = "data without powers", "data with many gaps", "data without routes"

_FULL = "Use full sweeps, or a plain protocol=list."
_NO_READINGS = {
    NO_POWERS: f"Each probe needs a reading, and {{data}} has no powers. {_FULL}",
    GAPS: f"Each probe needs a reading, and {{data}} has gaps in over {MOST_LEFT_OUT:.0%} of its rows. {_FULL}",
}
_ONE_LACKS_POWERS = "A selector would learn from both datasets, and only one has powers. Give both alike."
_LEARNS_FROM_ALL = "Learning from probes needs each one's reading. Leave out protocol.report."
_NO_LEARNING_FROM_PROBES = _NO_READINGS | {
    WIDE: "Wide beams alone teach nothing about narrow ones. Choose other protocol.beams.",
    TWIN: "A twin joins one batch fit. Leave out twin=, or the learning from probes.",
    ORACLE: "The oracle learns nothing. Leave it out: the figures draw it as the limit anyway.",
    LOG_MODEL: "tracking.log_model would store the model as it was before it adapted. Leave it out.",
}
REFUSALS = {
    STREAM: {
        NO_LEARNING: "A stream needs partial_fit, which {model} lacks: use propabs_smooth, propabs or fingerprint.",
        TWIN: "A twin joins a batch fit. Leave out stream=, or twin=.",
        STUDY: "A study scores batch fits. Leave stream= out, or vary its settings in a multirun.",
        GUARANTEE: "A stream has no calibration: each update would end it. Leave out calibration.risk.",
        OWN_SPLIT: "A stream has no split. Of its settings, only the errors in position and pose apply.",
        UNLIKE: _ONE_LACKS_POWERS,
    },
    FROM_COLD: {LEARNED_SET: "A set is learned from earlier sweeps. Give stream.warm_start."},
    FROM_PROBES: {
        NO_POWERS: "{data} has no powers to probe. Use stream.feedback=sweep.",
        WIDE: "Wide beams alone teach nothing about narrow ones. Use stream.feedback=sweep.",
        LOG_MODEL: "tracking.log_model=true is not supported with stream.feedback=probes. Leave it out.",
    },
    ORACLE: {
        CLOSED_LOOP: "The oracle needs no readings. Leave it out: the figures draw it as the limit anyway.",
        LOG_MODEL: "The oracle cannot predict from positions. Leave out tracking.log_model.",
        MEASURED: "The oracle needs noise-free powers, which only a simulation has. Leave out model=oracle.",
    },
    TRACKING: {
        ROWS_SPLIT: "protocol=track follows whole routes that training never saw. Add split.kind=group.",
        NO_ROUTES: "{data} has no routes to track. Name a group column, or use routes=walk.",
    },
    CLOSED_LOOP: _NO_READINGS,
    ERRORS: _NO_READINGS,
    REPORT: {
        GUARANTEE: "A search with a guarantee has one probe in each round. Use protocol.step_db=1 for protocol.report.",
        FROM_PROBES: _LEARNS_FROM_ALL,
        SERVING: _LEARNS_FROM_ALL,
    },
    WIDE: {
        TWIN: "A twin has no sweeps of wide beams. Leave out the twin, or choose other protocol.beams.",
        LOG_MODEL: "A model of wide beams numbers its pairs in its own way. Leave out tracking.log_model.",
    },
    GUARANTEE: {
        NO_STOP: "Only a list, or a search with per_round=1, can keep a guarantee. Leave out calibration.risk.",
        NO_POWERS: "A guarantee needs measured powers, and {data} has none. Leave out --risk (calibration.risk).",
        NO_LISTS: "{model} has no calibrate method, or no beam_sets. Leave calibration.risk out.",
    },
    EARLY_STOP: {NO_SEARCH: "{model} lacks calibrate_search or search_done. Leave out calibration.risk."},
    SERVING: {
        NO_SECOND: "split.adapt_users counts users of a second dataset. Name that with test_on.path.",
        ADAPTING: "Adapt by whole sweeps or by the users' own probes. Leave out split.adapt_sweeps, or adapt_users.",
        TRACKING: "A tracker learns along each route by itself. Leave out split.adapt_users.",
        GUARANTEE: "A guarantee needs whole sweeps to hold on. Use calibration.sweep_every for split.adapt_users.",
        **_NO_LEARNING_FROM_PROBES,
    },
    AUDITS: _NO_LEARNING_FROM_PROBES,
    ADAPTING: {
        NO_SECOND: "split.adapt_sweeps counts sweeps of a second dataset. Name that with test_on.path.",
        UNLIKE: _ONE_LACKS_POWERS,
        TWIN: "A twin is aligned with one dataset. Leave out twin=, or split.adapt_sweeps.",
    },
}


class CannotError(PropabsError):
    """The selector lacks something that the experiment needs. In a benchmark, that is no failure."""


def refuse(features: Collection[str], model: str, data: str) -> None:
    """Raise for the first two of these features that cannot combine."""
    for one, reasons in REFUSALS.items():
        for other, reason in reasons.items():
            if one in features and other in features:
                message = reason.format(model=model, data=data)
                raise CannotError(message) if other in (NO_LEARNING, NO_LISTS, NO_SEARCH) else PropabsError(message)
