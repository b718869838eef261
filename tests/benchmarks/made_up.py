"""These invented logs stand in for those that name their runs."""

import gzip

from benchmarks.waits import run_logs


def write_logs(folder, names):
    """Write logs in which a run of 200 whole nodes comes just before 40 runs of two short steps."""
    folder.mkdir(exist_ok=True)
    for name in names:
        pairs = [each.split("=") for each in run_logs.POOLS[name][0].split(",")]
        resources, whole = map(",".join, zip(*pairs, strict=True))
        rows = [f"name,arrival,duration,{resources},template,run,after,lag"]
        rows += (f"big{n},0,100,{whole},big,big,," for n in range(200))
        for n in range(40):
            rows += f"a{n},1,9,{whole},a,r{n},,", f"b{n},1,9,{whole},b,r{n},a{n},2"
        (folder / f"{name}.csv.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
