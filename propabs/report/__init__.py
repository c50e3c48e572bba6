"""Pages of tables and figures, and their files: for `propabs report`, and for the benchmark."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.report._page import Section, without_empty_columns, write_page
    from propabs.report._report import write_report
    from propabs.report._text import Lead, Wide, markdown, markdown_text
    from propabs.report._tidying import shared_inputs
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
