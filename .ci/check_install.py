"""Installs the built wheel, or the source given as an argument, and uses it from elsewhere."""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
LOCKED = ("-c", CHECKOUT / "requirements.lock")
SCRIPTS = "Scripts" if os.name == "nt" else "bin"

with tempfile.TemporaryDirectory() as scratch:
    work = Path(scratch)

    def run(*command, code=0):
        done = subprocess.run(list(map(str, command)), cwd=work, capture_output=True, text=True)
        if done.returncode != code:
            sys.exit(f"{command} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout + done.stderr

    # With tools of its own, this need not wait for the checkout's environment.
    venv.create(work / "tools", with_pip=True)
    tool = (work / "tools" / SCRIPTS / "python", "-m")

    source = sys.argv[1:]
    if not source:
        run(*tool, "pip", "install", *LOCKED, "build", "hatchling")
        run(*tool, "build", "--no-isolation", "--outdir", work / "dist", CHECKOUT)
        source = list((work / "dist").glob("*.whl"))
    venv.create(work / "venv")
    run(*tool, "pip", "--python", work / "venv", "install", "--no-compile", *LOCKED, *source)

    sparsefolio = work / "venv" / SCRIPTS / "sparsefolio"
    run(sparsefolio, "init")
    assert "BROKEN" not in run(sparsefolio, "selectors", "list")
    run(sparsefolio, "backtest", "runs/sample.toml", "--selector", "lars-lasso", "--out", "out")
    assert (work / "out" / "report.html").is_file()
    assert (work / "out" / "lars-lasso" / "tearsheet.html").is_file()
    assert "fills" in run(sparsefolio, "paper", "run", "runs/paper.toml", "--as-of", "2022-06-01")
    assert "[dask]" in run(
        sparsefolio, "sweep", "runs/sweep.toml", "--scheduler", "127.0.0.1:1", code=2
    )
    print(f"{Path(source[0]).name} installs, and runs outside the checkout")
