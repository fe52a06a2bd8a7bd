"""What every table is measured with."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from experiments import Experiment, Experiments
from scans import balls

Choice = TypeVar("Choice")
ROUNDS = 3


@dataclass
class Workbench:
    folder: Path
    reference: Path | None
    is_quick: bool
    repeats: int | None = None
    size: int | None = None
    keys: int | None = None

    @property
    def rounds(self) -> int:
        return self.repeats or self.pick(ROUNDS, 1)

    def pick(self, full: Choice, quick: Choice) -> Choice:
        return quick if self.is_quick else full

    def some(self, cases: list[Choice]) -> list[Choice]:
        return self.pick(cases, cases[:1])

    def side(self, full: int, quick: int) -> int:
        return self.size or self.pick(full, quick)

    @cached_property
    def experiments(self) -> Experiments:
        if not self.reference:
            raise SystemExit("this table needs --reference; see docs/testing.md")
        return Experiments(self.reference, self.folder)

    def cube_scan(self, size: int) -> Path:
        """Of a board, or of a layer of balls if there is no reference folder."""
        return self.experiments.scan(Experiment(size=size)) if self.reference else balls(self.folder, size)
