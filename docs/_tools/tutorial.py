"""Runs docs/tutorial.md as a notebook, and renews that notebook, the page's output and its pictures: `make tutorial`.

On the page, a `python` block may be followed by a `text` block with what it prints, and by the picture that it draws.
"""

import base64
import io
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image
from traitlets.config import Config

PAGE = Path(__file__).parents[1] / "tutorial.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")
STEP = re.compile(
    r"^```python\n(?P<code>.*?)\n```\n"
    r"(?:\n```text\n(?P<printed>.*?)```\n)?"
    r"(?:\n(?P<image>!\[[^\]]*\]\((?P<picture>[^)]+)\))\n)?",
    re.DOTALL | re.MULTILINE,
)


class Output(NamedTuple):
    printed: str
    pictures: list[Image.Image]


def as_notebook(page: str) -> NotebookNode:
    """The page's prose and code, without output."""
    cells, start = [], 0
    for step in STEP.finditer(page):
        cells += [new_markdown_cell(page[start : step.start()].strip()), new_code_cell(step["code"])]
        start = step.end()
    cells = [cell for cell in [*cells, new_markdown_cell(page[start:].strip())] if cell.source]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # random ones would change the file each time
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def execute(notebook: NotebookNode) -> list[Output]:
    """What each code cell shows, in a new kernel and an empty folder."""
    inline = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    with tempfile.TemporaryDirectory() as folder:
        no_port = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
        NotebookClient(notebook, timeout=400, config=no_port).execute(cwd=folder, env=inline)
    return [_output(cell.outputs) for cell in notebook.cells if cell.cell_type == "code"]


def _output(parts: list[NotebookNode]) -> Output:
    printed = "".join(part.text for part in parts if part.get("name") == "stdout")
    images = [part.data["image/png"] for part in parts if "image/png" in part.get("data", {})]
    return Output(printed, [Image.open(io.BytesIO(base64.b64decode(image))).convert("RGB") for image in images])


def _renewed(step: re.Match[str], output: Output) -> str:
    if len(output.pictures) != bool(step["picture"]):
        raise SystemExit(f"This draws {len(output.pictures)} pictures. Draw one and link it, or none:\n{step['code']}")
    text = f"```python\n{step['code']}\n```\n"
    if output.printed:
        text += f"\n```text\n{output.printed}```\n"
    for picture in output.pictures:  # a palette of 256 colours keeps the file small
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(PAGE.parent / step["picture"], optimize=True)
        text += f"\n{step['image']}\n"
    return text


def main() -> None:
    page = PAGE.read_text(encoding="utf-8")
    outputs = iter(execute(as_notebook(page)))
    PAGE.write_text(STEP.sub(lambda step: _renewed(step, next(outputs)), page), encoding="utf-8")
    nbformat.write(as_notebook(page), NOTEBOOK)


if __name__ == "__main__":
    main()
