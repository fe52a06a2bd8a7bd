"""Runs a command, then prints its peak resident bytes and its seconds.

A child starts with its parent's peak, so this small process goes between a test or benchmark and Lamino.
"""

import resource
import subprocess
import sys
import time

if __name__ == "__main__":
    started = time.perf_counter()
    code = subprocess.run(sys.argv[1:]).returncode
    print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, time.perf_counter() - started)
    sys.exit(code)
