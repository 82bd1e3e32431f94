import subprocess
import sys

import psutil

ENDLESS_RUN = """
import os, time
from sparsefolio.parallel import map_tasks

def work(shared, task):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)

map_tasks(work, None, range(2), jobs=2)
"""


def test_workers_end_when_their_run_is_killed():
    with subprocess.Popen([sys.executable, "-c", ENDLESS_RUN], stdout=subprocess.PIPE) as run:
        workers = [psutil.Process(int(run.stdout.readline())) for _ in range(2)]
        run.kill()
        try:
            # The pipe closes only when every process that inherited it has ended.
            assert run.communicate(timeout=30)[0] == b""
        except subprocess.TimeoutExpired:
            for worker in workers:
                worker.kill()
            raise
