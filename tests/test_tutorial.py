import os
import runpy
import sys
from pathlib import Path

import nbclient
import nbformat

import sparsefolio as sf

MAKER = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "make_notebook.py"))


def test_the_notebook_is_the_tutorial_and_runs(tmp_path, monkeypatch):
    notebook = nbformat.read(MAKER["NOTEBOOK"], as_version=4)
    assert notebook.cells == MAKER["notebook"]().cells, "run .ci/make_notebook.py"
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / ".ipython"))
    for cell in notebook.cells:
        if cell.source.startswith("!"):
            # A notebook goes on after a command that fails.
            cell.source = (cell.source + "\n").replace("\n", "\nassert _exit_code == 0\n")
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = [
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", ())
        for kind in out.get("data", ())
    ]
    assert "image/png" in shown

    # What the text says of the result.
    result = sf.load(tmp_path / "first")
    own = result.strategies["steady"]
    assert own.figures["cagr"] > result.benchmark.figures["cagr"]
    assert (own.skill.low < 0 < own.skill.high, own.skill.passed) == (True, True)
    assert (round(own.skill.detectable_lead, 2), round(own.skill.expected_lead, 2)) == (0.1, 0.01)
    slower, opened = (sf.load(tmp_path / n).strategies["steady"] for n in ("slower", "holdout"))
    assert (own.search.passed, slower.skill.passed, slower.search.passed) == (True, True, False)
    assert slower.skill.lead > own.skill.lead > 0 > opened.skill.lead
    assert (str(result.settings.end), opened.skill.passed) == ("2019-12-31", False)
