"""What the hosts of a job send each other. It needs root, to make the hosts."""

import sys
from collections.abc import Iterator

import numpy as np
from harness import BUILD, PLATE, ROOT, output_of, read, recon, result_of
from scans import demo_plate
from tables import Row
from workbench import Workbench

sys.path.append(str(ROOT / "tests"))
from hosts import made_hosts  # noqa: E402

COUNTS = [2, 4, 8]


def plate(bench: Workbench) -> Iterator[Row]:
    size = bench.side(512, 160)
    scan = demo_plate(bench.folder, size)
    recon(scan, PLATE)
    alone = read(result_of(scan))
    words = f"recon {scan} -o {result_of(scan)} {PLATE} --threads 1 --overwrite".split()
    for count in COUNTS:
        with made_hosts(count, bench.folder) as hosts:
            output_of(*hosts.mpiexec(count), BUILD / "lamino-mpi", *words)
            sent = hosts.bytes_sent()
        yield {
            "hosts": count,
            "MB sent in all": round(sent / 1e6),
            "scans of 32-bit numbers": f"{sent / (4 * size**3):.2f}",
            "the volume of one process": "yes" if np.array_equal(read(result_of(scan)), alone) else "no",
        }
