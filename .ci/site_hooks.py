"""Lets the same Markdown serve the repository and the MkDocs site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    """The README is the home page."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown, **_):
    # Files outside docs/ are not on the site, so their links become plain paths.
    markdown = re.sub(r"\[[^\]]+\]\(\.\./([^)]+)\)", r"`\1`", markdown)
    # In a table's code spans GitHub needs this escape, and MkDocs would show it.
    return markdown.replace(r"\|", "|")
