"""Timing work and whole commands, and printing the figures."""

import os
import subprocess
import sys
import time

import psutil

REPEATS = 3


def timed(work, repeats=REPEATS):
    """The best time, and the last answer."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return min(times), answer


def command(*arguments, repeats=REPEATS):
    """The best time of a whole command, and the peak memory of it and its workers in MB."""
    line = [sys.executable, "-m", "sparsefolio", *map(str, arguments)]
    seconds, _ = timed(lambda: subprocess.run(line, check=True, capture_output=True), repeats)
    process, peak = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.Error:
            continue
        time.sleep(0.002)
    return seconds, peak / 1e6


def show(what, figure, target="", is_met=None):
    verdict = "" if is_met is None else "met" if is_met else "MISSED"
    print(f"{what:<52}{figure:>14}  {target:<14}{verdict}", flush=True)


def stages(*arguments, code=None):
    """Seconds until a command has printed its table, and until it ends.

    `code` is a folder with another version of the package to run.
    """
    line = [sys.executable, "-P", "-m", "sparsefolio", *map(str, arguments)]
    env = os.environ | {"PYTHONUNBUFFERED": "1"} | ({"PYTHONPATH": str(code)} if code else {})
    began = time.perf_counter()
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env) as run:
        run.stdout.readline()
        table = time.perf_counter() - began
        run.stdout.read()
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, line)
    return table, time.perf_counter() - began
