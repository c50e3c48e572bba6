"""The narrowband channel: from paths to a matrix, and from that to each beam pair's complex gain."""

import numpy as np

from propabs._checks import check_choice
from propabs._types import ComplexArray
from propabs.radio._arrays import PlanarArray
from propabs.radio._paths import Paths


def channel_matrix(paths: Paths, tx_array: PlanarArray, rx_array: PlanarArray, form: str = "physical") -> ComplexArray:
    """The channel matrix H of every user, shape (users, receive elements, transmit elements).

    `physical` is sqrt(M_T M_R) sum(gain a_R a_T^T), which equals Sionna's channel. `paper` is sum(gain a_R a_T^H)
    with the phase taken at the first element.
    """
    check_choice("form", form, ("physical", "paper"))
    departure = tx_array.steering(paths.theta_t, paths.phi_t)
    arrival = rx_array.steering(paths.theta_r, paths.phi_r)
    if form == "paper":
        departure = (departure * np.exp(-1j * np.angle(departure[..., :1]))).conj()
        arrival = arrival * np.exp(-1j * np.angle(arrival[..., :1]))
    else:
        departure *= np.sqrt(tx_array.size * rx_array.size)
    return (arrival * paths.gain[..., None]).transpose(0, 2, 1) @ departure


def pair_gains(channel: ComplexArray, tx_beams: ComplexArray, rx_beams: ComplexArray, form: str) -> ComplexArray:
    """The complex gain of every beam pair, shape (users, pairs), through a `channel_matrix` of the same `form`."""
    precoders = tx_beams if form == "paper" else tx_beams.conj()
    gains = rx_beams.conj() @ channel @ precoders.T
    return gains.transpose(0, 2, 1).reshape(-1, len(tx_beams) * len(rx_beams))
