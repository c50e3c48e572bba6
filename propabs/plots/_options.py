"""What a user can choose about figures, and the words on their axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from propabs._checks import check_choice
from propabs._errors import PropabsError
from propabs.evaluation import short_key, shortened
from propabs.plots._style import COLUMN_WIDTHS, Figure, Typeset, panels

# The axis title of each metric and setting. Any other is titled by its key.
TITLES = {
    "power_loss_0db": "Probability of any power loss",
    "power_loss_3db": "Probability of losing over 3 dB",
    "power_loss_0db_noise_free": "Noise-free probability of any power loss",
    "power_loss_3db_noise_free": "Noise-free probability of losing over 3 dB",
    "rate": "Achievable rate [bit/s/Hz]",
    "rate_normalized": "Normalised rate",
    "net_rate": "Net rate [bit/s/Hz]",
    "net_rate_normalized": "Normalised net rate",
    "rounds": "Rounds",
    "mean_probes": "Mean probes per user",
    "top_k_accuracy": "Top-N accuracy",
    "within_1db": "Share within 1 dB of the best",
    "gap_db": "Mean gap to the best pair [dB]",
    "gap_db_p50": "Median gap to the best pair [dB]",
    "gap_db_p95": "95th percentile of the gap [dB]",
    "achieved_risk": "Achieved risk",
    "mean_list_length": "Mean list length [beam pairs]",
    "final_rate_normalized": "Final normalised rate",
    "final_accuracy": "Final accuracy",
    "final_regret": "Final cumulative regret",
    "list_length": "List length N [beam pairs]",
    "train_size": "Training samples",
    "position_error": "Position error per axis [m]",
    "position_error_time": "Correlation time of the position error [s]",
    "orientation_error_deg": "Pose error per axis [degrees]",
    "block_size": "Block size [m]",
    "bin_size": "Bin size [m]",
    "tx_power_dbm": "Transmit power [dBm]",
    "bandwidth": "Bandwidth [Hz]",
    "noise_figure_db": "Noise figure [dB]",
    "tx.shape": "Transmit array [elements]",
    "rx.shape": "Receive array [elements]",
    "scene": "Scene",
    "scene.frequency": "Carrier frequency [Hz]",
    "scene.num_users": "Users",
    "scene.user_height": "User height [m]",
    "scene.min_path_gain_db": "Coverage threshold [dB]",
    "scene.bs_position": "Mast position [m]",
    "error_db": "Error of a reading [dB]",
    "step_db": "Step of a reading [dB]",
    "report": "Reported beams of a round",
    "per_round": "Probes per round",
    "ahead": "Steps ahead",
    "frame_ms": "Frame [ms]",
    "calibration.risk": "Allowed risk",
    "stream.probes": "Probes per user",
}


@dataclass(frozen=True)
class Options:
    """How curves are drawn.

    Attributes:
        columns: The most journal columns that a figure may span.
        log: Whether probabilities of loss get a logarithmic axis.
        labels: The user's own text for selectors, datasets, metrics and keys.
    """

    columns: int = 2
    log: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("columns", self.columns, COLUMN_WIDTHS)
        for text in self.labels.values():
            try:
                if str(text).replace(r"\$", "").count("$") % 2 == 0:
                    MathTextParser("path").parse(str(text).replace("\n", " "))
            except ValueError:
                raise PropabsError(
                    rf"Matplotlib cannot read the mathematics in the label {text!r}. For a dollar sign, write \$."
                ) from None

    def label(self, text: str) -> str:
        """The user's text for a whole label, or else for the selector that it starts with."""
        own = {shortened(name): new for name, new in self.labels.items()}
        first, space, rest = text.partition(" ")
        if shortened(text) in own:
            return Typeset(own[shortened(text)])
        return Typeset(f"{own[first]}{space}" + rest.replace("$", r"\$")) if first in own else text

    def title(self, key: str) -> str:
        """The axis title of a metric or a setting."""
        for name in (key, short_key(key)):
            if name in self.labels:
                return Typeset(self.labels[name])
        curve, _, length = key.rpartition("_at_")
        if curve in TITLES and length.isdecimal():
            return type(title := self.title(curve))(f"{title} at N = {length}")
        return TITLES.get(short_key(key), key)

    def is_log(self, metric: str) -> bool:
        return self.log and metric.startswith("power_loss")

    def grid(self, rows: int, across: int) -> tuple[Figure, list[list[Axes]]]:
        """`rows` groups of `across` panels, which share their y axis. A group wraps where the page is too narrow."""
        if across == 1:
            columns = 1 if self.columns == 1 else 3 if rows == 3 else 2
            figure, axes = panels(rows, columns, (2.39, 2.2) if columns == 3 else (3.58, 2.5))
            return figure, [[panel] for panel in axes]
        columns = min(across, 1 if self.columns == 1 else 3 if across in (5, 6, 9) else 4)
        slots = -(-across // columns) * columns
        figure, axes = panels(rows * slots, columns, (COLUMN_WIDTHS[self.columns] / columns, 2.1))
        groups = [axes[start : start + slots] for start in range(0, len(axes), slots)]
        for group in groups:
            for index, panel in enumerate(group[1:across], start=1):
                panel.sharey(group[0])
                panel.tick_params(which="both", labelleft=index % columns == 0)
                panel.yaxis.label.set_visible(index % columns == 0)
            for panel in group[across:]:
                panel.remove()
        return figure, [group[:across] for group in groups]


def check_labels(labels: Mapping[str, str], known: Sequence[str]) -> None:
    """Require that each label replaces something."""
    if unknown := [name for name in labels if shortened(name) not in map(shortened, known)]:
        raise PropabsError(f"Nothing is called {unknown[0]!r}. Labels can replace: {', '.join(dict.fromkeys(known))}.")
