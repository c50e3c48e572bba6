"""A link's settings, and the beam sweep that takes paths through channel, measurement and rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from propabs._checks import check_choice, check_integer, check_num_beams, check_number
from propabs._errors import PropabsError
from propabs._pose import check_orientation, pattern_directions, rotations
from propabs._types import ComplexArray, FloatArray, as_numpy
from propabs.radio._arrays import PlanarArray, unit_vectors
from propabs.radio._blockers import Blockers
from propabs.radio._channel import beam_responses, pair_gains, subcarrier_offsets
from propabs.radio._codebooks import dft_codebook
from propabs.radio._handset import Blockage, Pose
from propabs.radio._measured_beams import MeasuredBeams
from propabs.radio._measurement import averaged_power, measured_power, thermal_noise, watts
from propabs.radio._paths import Paths, per_mast
from propabs.radio._rate import across_band, signal_to_noise

_CHUNK_ENTRIES = 2**16  # 1 MB of complex numbers at a time, which stay in the processor's cache
_STEEPEST = 0.9  # the z of an array's front, beyond which it has no clear heading
_PATTERN_GRID = 61, 120  # every 3 degrees: a tenth of the width of a four-element beam


@dataclass(frozen=True, eq=False)
class Link:
    """Everything between the paths and the measured powers. The defaults are the paper's.

    Attributes:
        tx_array, rx_array: The base station's and the user's array.
        tx_codebook, rx_codebook: Shape (beams, elements), unit-norm rows, for one panel; its DFT beams if None.
        tx_power_dbm: The transmit power [dBm].
        bandwidth: With the noise figure, it sets the noise power [Hz].
        noise_figure_db: The noise that the receiver adds to the thermal noise [dB].
        noisy: Whether a beam sweep measures noise too. Rates use the noise power either way.
        noise_seed: Fixes the measured noise.
        channel: `physical`, or `paper` for the paper's literal formula, which has no array gain.
        num_paths: How many of the strongest paths make the channel.
        subcarriers: At how many frequencies across the band the channel is taken. With 1 it is narrowband.
        pose: How `simulate` draws each user's pose. `rx_array` then stands in the handset's frame.
        blockage: The directions that a hand or body hides from the handset.
        tx_beams: Measured beams, in place of `tx_codebook`. The array then gives only their heading and peak gain.
        blockers: What passes between the users and the masts. `simulate` applies it, as it knows where the users are.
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
    subcarriers: int = 1
    pose: Pose | None = None
    blockage: Blockage | None = None
    tx_beams: MeasuredBeams | None = None
    blockers: Blockers | None = None

    def __post_init__(self) -> None:
        check_number("tx_power_dbm", self.tx_power_dbm, above=-200, below=200)
        check_number("bandwidth", self.bandwidth, at_least=1, below=1e13)
        check_number("noise_figure_db", self.noise_figure_db, at_least=0, below=200)
        check_integer("noise_seed", self.noise_seed, 0)
        check_integer("num_paths", self.num_paths, at_most=10_000)
        check_integer("subcarriers", self.subcarriers, at_most=4096)
        parts = {"pose": Pose, "blockage": Blockage, "tx_beams": MeasuredBeams, "blockers": Blockers}
        for name, kind in parts.items():
            if not isinstance(getattr(self, name), kind | None):
                raise PropabsError(f"{name} must be a propabs.radio.{kind.__name__}, or None.")
        if self.tx_beams and (self.tx_codebook is not None or self.channel == "paper"):
            raise PropabsError(
                "Measured beams take the place of a codebook, and need the physical channel. Choose one."
            )
        if self.tx_beams and any(abs(panel.front()[2]) > _STEEPEST for panel in self.tx_array.panels()):
            raise PropabsError("Measured beams lie along the horizon, so the array must stand. Use arrays=upright.")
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
        """The number of one mast's transmit beams and of receive beams, over all sectors and panels."""
        tx, rx = self.tx_array, self.rx_array
        tx_beams = self.tx_beams.gains if self.tx_beams else self.tx_codebook
        return (
            tx.num_panels * (tx.size if tx_beams is None else len(tx_beams)),
            rx.num_panels * (rx.size if self.rx_codebook is None else len(self.rx_codebook)),
        )

    @property
    def noise_power(self) -> float:
        """The receiver's noise power [W]."""
        return thermal_noise(self.bandwidth, self.noise_figure_db)

    def sweep(
        self, paths: Paths | Sequence[Paths], orientation_deg: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Do a beam sweep: probe every beam pair once, for each user.

        Args:
            paths: From one mast, or from each of several to the same users. Their beams follow one another.
            orientation_deg: Each handset's yaw, pitch and roll, shape (users, 3). A link with a `pose` needs them.

        Returns:
            The measured RSS [W] and the noise-free SNR (linear), each of shape (users, pairs). With several
            subcarriers, they are the mean RSS, and the SNR of a flat channel that has the same rate.
        """
        masts, (tx, rx), beams = per_mast(paths), self.num_beams, self.codebooks()
        users, frames = len(masts[0]), self._handset_frames(orientation_deg, len(masts[0]))
        rss, snr = np.empty((users, len(masts), tx * rx)), np.empty((users, len(masts), tx * rx))
        rng, noise = np.random.default_rng(self.noise_seed), self.noise_power if self.noisy else 0.0
        step = max(1, _CHUNK_ENTRIES // max(tx * rx, self.num_paths * tx, self.num_paths * self.tx_array.size))
        for mast, all_paths in enumerate(masts):
            strongest = all_paths.strongest(self.num_paths)
            for start in range(0, users, step):
                rows = slice(start, start + step)
                departure, arrival = self._path_factors(strongest[rows], frames[rows], *beams)
                if self.subcarriers == 1:
                    signal = pair_gains(departure, arrival)
                    rss[rows, mast] = measured_power(signal, noise, rng)
                    snr[rows, mast] = signal_to_noise(signal, self.noise_power)
                else:
                    offsets = subcarrier_offsets(self.subcarriers, self.bandwidth)
                    arrival /= np.sqrt(self.noise_power)
                    mean_snr, snr[rows, mast] = across_band(departure, arrival, strongest.delay[rows], offsets)
                    rss[rows, mast] = averaged_power(mean_snr * self.noise_power, noise, self.subcarriers, rng)
        return rss.reshape(users, len(masts) * tx * rx), snr.reshape(users, len(masts) * tx * rx)

    def rx_pattern(self) -> FloatArray:
        """Each receive beam's linear power gain in the handset's frame, shape (beams, n_theta, n_phi).

        It is what a chamber measures, so it has no blockage.
        """
        responses = beam_responses(self.rx_array, self.codebooks()[1], pattern_directions(*_PATTERN_GRID))
        return np.ascontiguousarray(np.moveaxis(np.abs(responses) ** 2, -1, 0), np.float32)

    def _handset_frames(self, orientation_deg: FloatArray | None, users: int) -> FloatArray:
        if orientation_deg is None and self.pose is None:
            return np.broadcast_to(np.eye(3), (users, 3, 3))
        if orientation_deg is None or np.isnan(poses := check_orientation(orientation_deg, users)).any():
            raise PropabsError("This sweep needs every user's orientation_deg, such as link.pose.draw(users).")
        return rotations(poses)

    def _path_factors(
        self, paths: Paths, frames: FloatArray, tx_beams: ComplexArray, rx_beams: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """A path's amplitude [sqrt(W)] in a beam pair is the product of these two, of shape (users, paths, beams)."""
        arrivals = unit_vectors(paths.theta_r, paths.phi_r) @ frames
        amplitude = np.sqrt(watts(self.tx_power_dbm)) * paths.gain.astype(np.complex128)
        if self.blockage:
            amplitude *= self.blockage.amplitude(arrivals)
        departure = self.tx_responses(tx_beams, unit_vectors(paths.theta_t, paths.phi_t))
        arrival = beam_responses(self.rx_array, rx_beams, arrivals, self.channel) * amplitude[..., None]
        return departure.conj() if self.channel == "paper" else departure, arrival

    def tx_responses(self, codebook: ComplexArray, directions: FloatArray) -> ComplexArray:
        """Each transmit beam's complex gain towards unit vectors. `codebook` is the first of `codebooks`."""
        if self.tx_beams:
            return self.tx_beams.responses(self.tx_array, directions)
        return beam_responses(self.tx_array, codebook, directions, self.channel)

    def codebooks(self) -> tuple[ComplexArray, ComplexArray]:
        """One panel's transmit and receive beams, each of shape (beams, elements)."""
        return (
            dft_codebook(self.tx_array) if self.tx_codebook is None else self.tx_codebook,
            dft_codebook(self.rx_array) if self.rx_codebook is None else self.rx_codebook,
        )
