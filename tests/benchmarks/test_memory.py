import subprocess
import sys
from pathlib import Path

import pytest

CHILD = """
from benchmarks.memory import peak_megabytes
before = peak_megabytes()
len(b"x" * 50_000_000)
print(peak_megabytes() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")
def test_a_large_parent_does_not_hide_the_growth_of_its_child():
    ballast = b"x" * 200_000_000
    grown = subprocess.check_output([sys.executable, "-c", CHILD], cwd=Path(__file__).parents[2])
    del ballast

    assert float(grown) == pytest.approx(50, abs=5)
