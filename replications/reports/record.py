"""Read the results that the studies wrote."""

import json
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from replications.study import Result


@dataclass(frozen=True)
class Results:
    each: list[Result]

    def where(self, *first: Any) -> "Results":
        """Keep the cases that begin with these values."""
        return Results([one for one in self.each if one["case"][: len(first)] == [*first]])

    def one(self, *case: Any) -> Result:
        (found,) = self.where(*case).each
        return found

    def __call__(self, *keys: Any) -> Any:
        """Pick one entry from each case, as an array with NaN where a case had none."""
        return np.array([reduce(getitem, keys, one) for one in self.each], float)


@dataclass(frozen=True)
class Record:
    folder: Path

    def __getitem__(self, study: str) -> Results:
        file = self.folder / f"{study}.jsonl"
        if not file.is_file():
            raise ValueError(f"{file} is missing; run `python run.py replicate {study}`.")
        return Results([json.loads(line) for line in file.read_bytes().splitlines()])
