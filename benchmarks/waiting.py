"""How long a user waits: for a rerun, and beside the first release."""

import compileall
import io
import subprocess
import tarfile

from benchmarks.timing import show, stages

FIRST_RELEASE = "4a35dc5"


def reruns(prices, scratch):
    job = ["backtest", "--prices", prices, "--start", "2006-01-01", "--out", scratch / "rerun"]
    job += ["--cache", scratch / "cache"]
    cold = stages(*job)
    show("four selectors, empty cache: table, then pages", "{:.1f} s {:.1f} s".format(*cold))
    for name, flags in {
        "costs": ("--slippage-bps", 10),
        "weights": ("--param", "cap=0.03"),
    }.items():
        warm = stages(*job, *flags)
        show(f"again with other {name}", "{:.1f} s {:.1f} s".format(*warm))
        for what, first, again in zip(("table", "pages"), cold, warm, strict=True):
            show(
                f"  first / again, to the {what}",
                f"{first / again:.1f}×",
                "at least 6",
                first >= 6 * again,
            )


def unpacked(commit, scratch):
    """The folder of an earlier release's package; None if this checkout lacks it."""
    archive = subprocess.run(["git", "archive", commit, "sparsefolio"], capture_output=True)
    if archive.returncode:
        print(f"This checkout lacks the commit {commit}, so there is no comparison with it.")
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch / commit, filter="data")
    compileall.compile_dir(scratch / commit, quiet=1)
    return scratch / commit


def against_the_first_release(prices, scratch):
    if (old := unpacked(FIRST_RELEASE, scratch)) is None:
        return
    stages("select", "--selector", "horseshoe", code=old)  # compiles its sampler

    capm = ["backtest", "--prices", prices, "--start", "2006-01-01", "--selector", "capm"]
    capm += ["--no-report", "--out", scratch / "capm"]
    sample = ["backtest", "--out", scratch / "sample"]
    jobs = {
        "capm, no verdict": ([*capm, "--chance", 0], 7, 1.0),
        "capm": (capm, 7, None),
        "the sample": (sample, 2, 0.5),
    }
    for what, (job, repeats, aim) in jobs.items():
        times = [
            (stages(*job, code=old)[1], stages(*job, "--cache", scratch / f"empty-{n}")[1])
            for n in range(repeats)
        ]
        before, now = map(min, zip(*times, strict=True))
        show(f"{what}: the first release, and now", f"{before:.2f} s {now:.2f} s")
        if aim:
            show("  now / before", f"{now / before:.2f}", f"at most {aim}", now <= aim * before)
