import gzip

import pytest

from benchmarks.waits import logs


@pytest.fixture
def made_up_logs(monkeypatch, tmp_path):
    """Write logs that overfill their largest pools, with jobs of 10 s and of 1,000 s."""
    for name, (capacity, _) in logs.POOLS.items():
        pairs = [each.split("=") for each in capacity.split(",")]
        resources, whole = map(",".join, zip(*pairs, strict=True))
        rows = [f"j{n},{n},{10 ** (1 + n % 2 * 2)},{whole},t{n % 2},n,5000" for n in range(200)]
        header = f"name,arrival,duration,{resources},template,namespace,time_limit"
        text = "\n".join([header, *rows])
        (tmp_path / f"{name}.csv.gz").write_bytes(gzip.compress(text.encode()))
    monkeypatch.setenv("SNUGFIT_LOGS", str(tmp_path))
    logs._read.cache_clear()
