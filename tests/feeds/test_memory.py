"""The stated limits hold in a process whose memory is capped, as on a cluster."""

import subprocess
import sys

import pytest

from sparsefolio.errors import SettingsError
from sparsefolio.settings.resolve import validated
from sparsefolio.studies.simulations.settings import SimulationSettings
from tests.feeds.helpers import WIDE

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)
import sparsefolio
from sparsefolio.errors import DataError
for path in sys.argv[1:]:
    try:
        print(sparsefolio.load_market(path).stocks)
    except DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_files_load_or_are_refused_under_a_cap(write):
    def diagonal(count):
        rows = (f"{10_000 + at},S{at},1\n" for at in range(count))
        return write(f"{count}.csv", "date,symbol,close\n" + "".join(rows))

    huge = write("huge.csv", "")
    with huge.open("wb") as file:
        file.truncate(4 * 2**30 + 1)
    paths = [write("small.csv", WIDE), huge, diagonal(16_000), diagonal(15_000)]
    ran = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True
    )
    small, past_bytes, past_cells, past_memory = ran.stdout.splitlines()
    assert small == "('AAA', 'NA')"
    assert "the limit is 4,294,967,296" in past_bytes and "the limit is 250,000,000" in past_cells
    assert "too large for the memory" in past_memory


def test_too_many_data_sets_are_refused():
    with pytest.raises(SettingsError, match=r"--data-sets.*50000"):
        validated(SimulationSettings, {"data_sets": "1000000000"})
