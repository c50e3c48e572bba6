"""Opens text in whatever encoding it was saved."""

import codecs
from pathlib import Path
from typing import TextIO

from propabs._errors import PropabsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits and separators are the same in all legacy code pages, so the choice can change names only."""
    assert isinstance(error, UnicodeDecodeError)
    raw = bytes(error.object[error.start : error.end])
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw), error.end


codecs.register_error("propabs-legacy", _as_windows_1252)


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """By its byte-order mark, else as `encoding`, else as UTF-8 with stray bytes read as Windows-1252."""
    with path.open("rb") as stream:
        head = stream.read(200)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), encoding)
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if encoding is None or head.startswith(codecs.BOM_UTF8):
            return path.open(encoding="utf-8-sig", errors="propabs-legacy", newline="")
        return path.open(encoding=encoding, newline="")
    except LookupError:
        raise PropabsError(f"{encoding!r} is no text encoding. Try cp1252, cp1251 or shift_jis.") from None
