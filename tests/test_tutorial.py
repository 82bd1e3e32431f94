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
    assert own.skill.detectable_lead > 0.1
    slower = sf.load(tmp_path / "slower").strategies["steady"]
    assert 0.03 < own.skill.p_value < 0.05 < slower.skill.p_value
