"""What a study is: a task, the cases to run it on, and a seed for each thing that it draws."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Case = tuple[Any, ...]  # numbers, words and None
Result = dict[str, Any]


@dataclass(frozen=True)
class Seeds:
    """Gives a generator for any labels, so that two cases can ask for the same series."""

    shift: int = 0

    def __call__(self, *labels: Any) -> np.random.Generator:
        words = json.dumps([self.shift, *labels]).encode()
        return np.random.default_rng(list(hashlib.sha256(words).digest()))


@dataclass(frozen=True)
class Study:
    """`task(seeds, *case)` returns a few numbers by name. `needs` names published series."""

    name: str
    task: Callable[..., Result]
    cases: Sequence[Case]
    needs: tuple[str, ...] = ()
