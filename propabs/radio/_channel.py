"""The channel: from paths to a matrix, and to each beam pair's complex gain on each subcarrier."""

import numpy as np

from propabs._checks import check_choice
from propabs._types import ComplexArray, FloatArray
from propabs.radio._arrays import PlanarArray, unit_vectors
from propabs.radio._paths import Paths


def channel_matrix(paths: Paths, tx_array: PlanarArray, rx_array: PlanarArray, form: str = "physical") -> ComplexArray:
    """The channel matrix H of every user at the carrier, shape (users, receive elements, transmit elements).

    `physical` is sqrt(M_T M_R) sum(gain a_R a_T^T), which equals Sionna's channel. `paper` is sum(gain a_R a_T^H)
    with the phase taken at the first element. The elements of several panels follow one another.
    """
    check_choice("form", form, ("physical", "paper"))
    departure = _element_responses(tx_array, unit_vectors(paths.theta_t, paths.phi_t), form)
    arrival = _element_responses(rx_array, unit_vectors(paths.theta_r, paths.phi_r), form)
    departure, arrival = (each.reshape(*paths.gain.shape, np.prod(each.shape[2:])) for each in (departure, arrival))
    return (arrival * paths.gain[..., None]).transpose(0, 2, 1) @ (departure.conj() if form == "paper" else departure)


def beam_responses(
    array: PlanarArray, codebook: ComplexArray, directions: FloatArray, form: str = "physical"
) -> ComplexArray:
    """Each beam's complex gain towards unit vectors, from shape (..., 3) to (..., beams of all panels)."""
    responses = _element_responses(array, directions, form).reshape(-1, array.size) @ codebook.conj().T
    return responses.reshape(*directions.shape[:-1], array.num_panels * len(codebook))


def pair_gains(departure: ComplexArray, arrival: ComplexArray) -> ComplexArray:
    """The sum over paths, shape (users, pairs), of two factors of shape (users, paths, beams)."""
    return (departure.transpose(0, 2, 1) @ arrival).reshape(len(departure), departure.shape[2] * arrival.shape[2])


def subcarrier_offsets(subcarriers: int, bandwidth: float) -> FloatArray:
    """Evenly spaced frequencies across the band, from the carrier [Hz]; the grid of Sionna's OFDM channels."""
    return (np.arange(subcarriers) - subcarriers // 2) * bandwidth / subcarriers


def _element_responses(array: PlanarArray, directions: FloatArray, form: str) -> ComplexArray:
    responses = array.response(directions)
    if form == "paper":
        return responses * np.exp(-1j * np.angle(responses[..., :1])) / np.sqrt(array.size)
    return responses
