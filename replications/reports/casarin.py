"""Casarin and Trecroci's simulation, their Table 1, and their dates."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from replications.reports.record import Record, Results
from replications.studies.casarin import ECONOMY, MARKET
from replications.verdicts import Finding, Note, Row, Table, one_of_many

LABELS = {"jump": r"$\alpha_2 - \alpha_1$", "p12": "$p_{12}$", "p22": "$p_{22}$"}
LABELS |= {"sigma2": r"$\sigma^2$", "phi": r"$\phi$"}
# In that order, and then the width of the interval for phi. Our copy lacks some entries.
PRINTED = {
    "S&P 500": "0.517 0.014 0.990 0.096 0.465 0.094",
    "prices to earnings": "0.321 0.018 0.974 0.108 0.468 0.051",
    "dividend yield": "0.500 0.011 0.989 0.094 0.457 0.080",
    "production": "0.683 0.020 0.999 0.369 0.498 0.054",
    "consumption": "0.591 0.009 0.979 0.204 0.531 0.200",
    "investment": "0.157 0.019",
    "output gap": "0.910 0.020",
}
DATES = {
    "production": ("in the later 1980s", 1985, 1990),
    "investment": ("in the later 1980s", 1985, 1990),
    "output gap": ("in 1984", 1984, 1985),
    "consumption": ("in 1993", 1993, 1994),
    **dict.fromkeys(MARKET, ("about 1991", 1991, 1992)),
}

TWO_STEPS = Note(
    "For our series the chance of the storm falls in two stages, as chapter 14's table of eras "
    "shows. The second is about their date, and a single step picks the first."
)
PRIORS = Note(
    "So few quarters leave this parameter largely to its prior, and theirs is not stated.",
    explains=False,
)
COLLAPSE = Note(
    "We suspect that their cloud had all but collapsed. With no jitter ours does, and gives such "
    "intervals, as chapter 14 shows. A very tight prior would give them too.",
    explains=False,
)


def _simulation(found: Results) -> Iterator[Finding]:
    right = found("theirs", "right")
    measured = f"it has the right regime at {right.mean():.1%} ± {stats.sem(right):.1%} of times"
    yield Finding("(Our question) Does the filter follow the regime?", measured, None)

    rates = found("theirs", "survival")
    change = rates[:, -1] - rates[:, 0]
    measured = f"it is {rates[:, 0].mean():.3f} early and {rates[:, -1].mean():.3f} late"
    yield Finding("The survival rate does not decline", measured, bool(change.mean() > -0.02))

    still, width = found("no jitter", "survival")[:, -1].mean(), found("no jitter", "width").max()
    measured = (
        f"with no jitter the late rate is {still:.3f}, while the widest interval for $\\phi$ "
        f"is {width:.3f}"
    )
    blind = Note(
        "The survival rate counts the parents of one step. It cannot see that they are all copies "
        "of one ancestor."
    )
    claim = "A level survival rate shows that the cloud has not degenerated"
    yield Finding(claim, measured, bool(still < rates[:, -1].mean() - 0.02 or width > 0.01), blind)

    covered = found("theirs", "covered")
    claim = "(Our question) Does it find the true parameters?"
    measured = f"{covered.mean():.0%} ± {stats.sem(covered):.0%} of its last intervals hold them"
    yield Finding(claim, measured, None)


def _table_1(found: Results) -> Iterator[Row]:
    for name, line in PRINTED.items():
        one = found.one(name)
        for key, printed in zip(LABELS, line.split(), strict=False):
            label, exact = f"{name}: {LABELS[key]}", one["exact"][key]["mean"]
            yield one_of_many(label, printed, one["runs"][key], exact, False, note=PRIORS)


def _widths(found: Results) -> Iterator[Finding]:
    for name, line in PRINTED.items():
        for printed in line.split()[len(LABELS) :]:
            one = found.one(name)
            exact, ours = one["exact"]["phi"], one["runs"]["width"]
            measured = (
                f"the exact width is {exact['high'] - exact['low']:.2f}, and our runs give "
                f"{min(ours):.2f} to {max(ours):.2f}"
            )
            agrees = min(ours) <= float(printed) <= max(ours)
            yield Finding(f"A width of {printed}: {name}", measured, agrees, COLLAPSE)


def _dates(found: Results) -> Iterator[Finding]:
    for name, (words, first, last) in DATES.items():
        years = np.array(found.one(name)["runs"]["year"])
        low, middle, high = np.quantile(years, [0.25, 0.5, 0.75], method="nearest")
        measured = f"{int(middle)}, with half the runs from {int(low)} to {int(high)}"
        agrees = bool(first - 2 <= middle < last + 2)
        yield Finding(
            f"Calm {words}: {name}", measured, agrees, TWO_STEPS if name == "consumption" else None
        )
    economy, market = (
        np.median([found.one(name)["runs"]["year"] for name in names])
        for names in (ECONOMY, MARKET)
    )
    measured = f"the median dates are {int(economy)} and {int(market)}"
    yield Finding("The economy grew calm before the stock market", measured, bool(economy < market))


def tables(record: Record) -> Iterator[Table]:
    found = Results(record["casarin-economy"].each + record["casarin-market"].each)
    yield Table("casarin-simulation", list(_simulation(record["casarin-simulation"])))
    yield Table("casarin-dates", list(_dates(found)))
    yield Table("casarin-estimates", list(_table_1(found)))
    yield Table("casarin-widths", list(_widths(found)))
