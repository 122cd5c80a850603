"""What each source printed, set beside the record of our runs."""

from pathlib import Path

from replications.reports import casarin, kim, lopes, nonejad, watanabe
from replications.reports.record import Record
from replications.verdicts import Table

SOURCES = {
    "Lopes": lopes,
    "Watanabe and Omori": watanabe,
    "Casarin and Trecroci": casarin,
    "Nonejad": nonejad,
    "Kim": kim,
}


def tables(folder: Path) -> dict[str, list[Table]]:
    return {name: list(source.tables(Record(folder))) for name, source in SOURCES.items()}
