"""From propagation paths to beam powers, in NumPy alone. `docs/radios.md` fixes every sign and order."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.radio._antenna_files import SUFFIXES, Reading, read_numbers, read_table_of
    from propabs.radio._arrays import PlanarArray, unit_vectors
    from propabs.radio._blockers import Blockers, Crowd, moved_by
    from propabs.radio._channel import beam_responses, channel_matrix
    from propabs.radio._codebook_files import examine_codebook, holds_beams, read_codebook
    from propabs.radio._codebooks import (
        codebook_to_arrays,
        dft_codebook,
        sector_codebook,
        stored_codebook,
        wide_codebook,
    )
    from propabs.radio._element_files import examine_element, holds_sphere, peak_deg
    from propabs.radio._elements import ELEMENTS
    from propabs.radio._handset import Blockage, Pose
    from propabs.radio._link import Link
    from propabs.radio._measured_beams import MeasuredBeams
    from propabs.radio._paths import Paths, per_mast
    from propabs.radio._patterns import beam_directions, main_lobes, strongest_beams
    from propabs.radio._rate import rate
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = [
    "Blockage",
    "Blockers",
    "Crowd",
    "Link",
    "MeasuredBeams",
    "Paths",
    "PlanarArray",
    "Pose",
    "channel_matrix",
    "dft_codebook",
    "read_codebook",
    "sector_codebook",
    "wide_codebook",
]
