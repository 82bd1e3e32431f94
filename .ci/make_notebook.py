"""Writes examples/tutorial.ipynb from docs/tutorial.md, so that the two say the same."""

import re
from pathlib import Path

import nbformat
from nbformat import v4

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = ROOT / "examples" / "tutorial.ipynb"


def notebook():
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    page = re.sub(r"\n\[examples/tutorial.ipynb\].*", "", page)
    cells = []
    for language, code, text in re.findall(r"(?ms)^```(\w+)\n(.*?)\n```$|(.+?)(?=^```|\Z)", page):
        if text.strip():
            cells.append(v4.new_markdown_cell(re.sub(r"\]\((?=\w)", "](../docs/", text.strip())))
        elif language == "sh":
            cells.append(v4.new_code_cell(re.sub(r"(?m)^", "!", code)))
        elif code:
            cells.append(v4.new_code_cell(re.sub(r"^# (\w+\.py)", r"%%writefile \1", code)))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    nbformat.write(notebook(), NOTEBOOK)
