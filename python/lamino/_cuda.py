"""Where NVIDIA's wheels have put their libraries."""

import sys
from pathlib import Path


def library_folders() -> list[str]:
    return [str(folder) for place in sys.path for folder in sorted(Path(place).glob("nvidia/*/lib")) if place]
