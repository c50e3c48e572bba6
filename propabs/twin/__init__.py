"""A digital twin: a trace of the site, aligned with a few real sweeps, whose users join the real ones in a fit."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.twin._alignment import Alignment, TwinWarning, align, find_alignment
    from propabs.twin._samples import Twin
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = ["Alignment", "Twin", "TwinWarning", "align", "find_alignment"]
