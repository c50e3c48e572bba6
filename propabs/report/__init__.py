"""The comparison page: its tables, captions and files. `propabs report` is the interface."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.report._page import write_report
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
