"""The file of a table's options, which `propabs inspect --save` writes. `docs/formats.md` describes it."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from propabs._errors import PropabsError, describe_os_error
from propabs._files import PathLike, write_text
from propabs._spelling import did_you_mean

_FORMAT, _VERSION = "propabs-table-options", 1
_FILES = ("position_file", "rx_pattern")  # stored relative to the options, so that a folder can be moved whole
_REMEDY = "Write it with propabs inspect FILE --save options.yaml."


def write_options(path: Path, options: dict[str, Any]) -> None:
    import yaml

    folder, plain = path.expanduser().absolute().parent, json.loads(json.dumps(options))
    for key in _FILES:
        if key in plain and Path(plain[key]).is_relative_to(folder):
            plain[key] = Path(plain[key]).relative_to(folder).as_posix()
    content = {"format": _FORMAT, "version": _VERSION, "options": plain}
    write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True))


def read_options(path: PathLike, known: Collection[str]) -> dict[str, Any]:
    """The options that the file sets, all of which are among the `known`."""
    import yaml

    file = Path(path).expanduser()
    try:
        content = yaml.safe_load(file.read_bytes())
    except OSError as error:
        raise PropabsError(f"Cannot read {describe_os_error(error)}") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        content = None
    if (
        not isinstance(content, dict)
        or content.get("format") != _FORMAT
        or not isinstance(content.get("options"), dict)
    ):
        raise PropabsError(f"{file} is no file of a table's options. {_REMEDY}")
    if content.get("version") != _VERSION:
        raise PropabsError(f"{file} has version {content.get('version')}, and this propabs reads {_VERSION}. Upgrade.")
    options = {key: value for key, value in content["options"].items() if value is not None}
    for key, value in options.items():
        if key not in known:
            raise PropabsError(f"{file}: {key} is no option of a table.{did_you_mean(key, known)} Mend or remove it.")
        if key in _FILES and str(value).lower() != "none":
            options[key] = str(file.absolute().parent / Path(str(value)).expanduser())
    return options
