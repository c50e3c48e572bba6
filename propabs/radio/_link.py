"""A link's settings, and the beam sweep that takes paths through channel, measurement and rate."""

from dataclasses import dataclass, field

import numpy as np

from propabs._checks import check_choice, check_integer, check_num_beams, check_number
from propabs._errors import PropabsError
from propabs._types import ComplexArray, FloatArray, as_numpy
from propabs.radio._arrays import PlanarArray
from propabs.radio._channel import channel_matrix, pair_gains
from propabs.radio._codebooks import dft_codebook
from propabs.radio._measurement import measured_power, thermal_noise, watts
from propabs.radio._paths import Paths
from propabs.radio._rate import signal_to_noise

_CHUNK_ENTRIES = 2**21  # 32 MB of complex numbers at a time


@dataclass(frozen=True, eq=False)
class Link:
    """Everything between the paths and the measured powers. The defaults are the paper's.

    Attributes:
        tx_array, rx_array: The base station's and the user's array.
        tx_codebook, rx_codebook: Shape (beams, elements), unit-norm rows; the array's DFT beams if None.
        tx_power_dbm: The transmit power [dBm].
        bandwidth: With the noise figure, it sets the noise power [Hz].
        noise_figure_db: The noise that the receiver adds to the thermal noise [dB].
        noisy: Whether a beam sweep measures noise too. Rates use the noise power either way.
        noise_seed: Fixes the measured noise.
        channel: `physical`, or `paper` for the paper's literal formula, which has no array gain.
        num_paths: How many of the strongest paths make the channel.
    """

    tx_array: PlanarArray = field(default_factory=PlanarArray)
    rx_array: PlanarArray = field(default_factory=lambda: PlanarArray((2, 2)))
    tx_codebook: ComplexArray | None = None
    rx_codebook: ComplexArray | None = None
    tx_power_dbm: float = 30.0
    bandwidth: float = 200e6
    noise_figure_db: float = 0.0
    noisy: bool = True
    noise_seed: int = 0
    channel: str = "physical"
    num_paths: int = 25

    def __post_init__(self) -> None:
        check_number("tx_power_dbm", self.tx_power_dbm, above=-200, below=200)
        check_number("bandwidth", self.bandwidth, at_least=1, below=1e13)
        check_number("noise_figure_db", self.noise_figure_db, at_least=0, below=200)
        check_integer("noise_seed", self.noise_seed, 0)
        check_integer("num_paths", self.num_paths, at_most=10_000)
        check_choice("channel", self.channel, ("physical", "paper"))
        for name, array in (("tx_codebook", self.tx_array), ("rx_codebook", self.rx_array)):
            if getattr(self, name) is not None:
                beams = as_numpy(getattr(self, name)).astype(np.complex128)
                if beams.shape[1:] != (array.size,) or not np.allclose(np.linalg.norm(beams, axis=1), 1, atol=1e-5):
                    raise PropabsError(f"{name} must have shape (beams, {array.size}) and rows of unit norm.")
                object.__setattr__(self, name, beams)
        check_num_beams(self.num_beams)

    @property
    def num_beams(self) -> tuple[int, int]:
        """The number of transmit beams and of receive beams."""
        return (
            self.tx_array.size if self.tx_codebook is None else len(self.tx_codebook),
            self.rx_array.size if self.rx_codebook is None else len(self.rx_codebook),
        )

    @property
    def noise_power(self) -> float:
        """The receiver's noise power [W]."""
        return thermal_noise(self.bandwidth, self.noise_figure_db)

    def sweep(self, paths: Paths) -> tuple[FloatArray, FloatArray]:
        """Do a beam sweep: probe every beam pair once, for each user.

        Returns:
            The measured RSS [W] and the noise-free SNR (linear), each of shape (users, pairs).
        """
        tx_beams, rx_beams = self.codebooks()
        pairs = len(tx_beams) * len(rx_beams)
        rss, snr = np.empty((len(paths), pairs)), np.empty((len(paths), pairs))
        rng = np.random.default_rng(self.noise_seed)
        step = max(1, _CHUNK_ENTRIES // max(pairs, self.num_paths * self.tx_array.size))
        for start in range(0, len(paths), step):
            rows = slice(start, start + step)
            strongest = paths[rows].strongest(self.num_paths)
            channel = channel_matrix(strongest, self.tx_array, self.rx_array, self.channel)
            signal = np.sqrt(watts(self.tx_power_dbm)) * pair_gains(channel, tx_beams, rx_beams, self.channel)
            rss[rows] = measured_power(signal, self.noise_power if self.noisy else 0.0, rng)
            snr[rows] = signal_to_noise(signal, self.noise_power)
        return rss, snr

    def codebooks(self) -> tuple[ComplexArray, ComplexArray]:
        """The transmit and the receive beams, each of shape (beams, elements)."""
        return (
            dft_codebook(self.tx_array) if self.tx_codebook is None else self.tx_codebook,
            dft_codebook(self.rx_array) if self.rx_codebook is None else self.rx_codebook,
        )
