"""The Python package, from the wheel that tests/run builds and unpacks."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import AXIS, BUILD, TILT, Array

UNPACKED = BUILD / "python"
if not UNPACKED.exists():
    pytest.skip("needs the wheel, which tests/run builds", allow_module_level=True)
sys.path.insert(0, str(UNPACKED))

import lamino  # noqa: E402

__all__ = ["lamino"]

ENVIRONMENT = {"PYTHONPATH": str(UNPACKED)}
POSE = {"lamino_angle": TILT, "rotation_axis": AXIS}


def arrays(scan: dict[str, Array]) -> dict[str, Array]:
    """The datasets of a scan, as arguments."""
    return {
        "scan": scan["data"],
        "theta": scan["theta"],
        "flats": scan["data_white"],
        "darks": scan["data_dark"],
    }


def python(*words: str | Path) -> subprocess.CompletedProcess[str]:
    """Runs another interpreter that has the package, and checks that it ends well."""
    command = [sys.executable, *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=os.environ | ENVIRONMENT)
    assert done.returncode == 0, done.stderr
    return done
