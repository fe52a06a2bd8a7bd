"""Several scans in one call."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ._keywords import WrongArgument, command_line, documented, respell, words
from ._listener import Listener
from ._progress import ProgressBar
from ._scan import FilePath, file_name

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import SeriesOptions


@documented
def reconstruct_series(
    scans: FilePath | Iterable[FilePath], **keywords: Unpack[SeriesOptions]
) -> list[dict[str, Any]]:
    """Writes each scan's volume and their table into the folder `output`, as `lamino recon` does.

    Args:
        scans: Their paths, a folder of them, or a pattern.

    Returns:
        The rows of the table, the worst first. A scan that fails has the `status` "failed", and its cause
        as the last of its `warnings`.
    """
    paths = [scans] if isinstance(scans, str | bytes | os.PathLike) else scans
    names = [file_name("scans", path) for path in paths]
    if not names:
        raise WrongArgument("scans is empty")
    flags = words("reconstruct_series", keywords)
    with Listener() as listener:
        request = listener.parse("recon", flags, names, is_series=True)
        listener.bar = None if request.quiet else ProgressBar()
        table = request.reconstruct_series(listener, command_line("recon", *names, *flags))
    rows: list[dict[str, Any]] = json.loads(table)
    return [
        row | {"warnings": [respell(text, listener.verbatim) for text in row["warnings"]]} for row in rows
    ]
