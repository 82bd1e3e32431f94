"""A new, installable selector package."""

import keyword
import re
from pathlib import Path

from sparsefolio.errors import OutputError, SettingsError
from sparsefolio.folders import write_new
from sparsefolio.plugins.loading import registrations

_PYPROJECT = """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "sparsefolio-{name}"
version = "0.1.0"
description = "The {name} selector for sparsefolio"
requires-python = ">=3.11"
# Install sparsefolio first: naming it here would send pip to look for it online.
dependencies = ["pandas"]

[project.entry-points."sparsefolio.selectors"]
{name} = "sparsefolio_{function}:{function}"

[tool.hatch.build.targets.wheel]
only-include = ["sparsefolio_{function}.py"]

[tool.pytest.ini_options]
pythonpath = ["."]
"""

_MODULE = '''\
"""The {name} selector."""

import pandas as pd

from sparsefolio import Window


def {function}(window: Window, days: int = 5) -> pd.Series:
    """The stocks that fell most in the window's last days."""
    # window.returns is days x stocks. Give each stock a score; the highest are bought.
    return -window.returns.tail(days).sum()
'''

_TEST = """\
import sparsefolio

from sparsefolio_{function} import {function}


def test_{function}_passes_the_selector_checks():
    sparsefolio.check_selector({function})
"""


def write_selector_package(name: str, folder: Path) -> list[Path]:
    """Write the package's files into `folder`, which must be new or empty."""
    function = name.replace("-", "_")
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or keyword.iskeyword(function):
        raise SettingsError(
            f"{name!r} cannot be a selector's name. Use lower-case words with hyphens, "
            "such as my-selector."
        )
    installed = {entry.name for entry in registrations("selectors")}
    # The templates import pd and sparsefolio, which a function of that name would hide.
    if name in installed or name in ("pd", "sparsefolio"):
        raise SettingsError(f"The name {name!r} is taken. Choose another.")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise OutputError(f"{folder} exists already, so nothing was written. Choose another --out.")
    templates = {
        folder / "pyproject.toml": _PYPROJECT,
        folder / f"sparsefolio_{function}.py": _MODULE,
        folder / f"test_{function}.py": _TEST,
    }
    for path, template in templates.items():
        write_new(path, template.format(name=name, function=function).encode())
    return list(templates)
