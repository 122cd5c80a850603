"""Nonejad's acceptance rates, Tables 1 and 2, marginal likelihoods and bounds."""

from collections.abc import Iterator

import numpy as np

from replications.reports.record import Record, Results
from replications.studies.nonejad import HIGHS
from replications.verdicts import Finding, Note, Row, Table, same_run

SYMBOLS = {"intercept": "$c$", "premium": r"$\lambda$", "mu": r"$\mu$", "phi": r"$\phi$"}
SYMBOLS |= {"sigma2": r"$\sigma^2$", "level_var": "$W$"}
RATES = {10: "0.0", 100: "0.10", 500: "0.34", 1000: "0.38"}  # the first is "almost zero"
TABLE_1 = {  # means, and then inefficiencies
    "AR-MH": ("0.1297 -0.0953 -0.0810 0.9819 0.0219", "1.92 1.64 1.24 13.75 39.78"),
    "PG-AS": ("0.1299 -0.0950 -0.0680 0.9812 0.0227", "1.80 1.60 1.32 13.84 39.64"),
    "PMMH": ("0.1269 -0.0945 -0.0871 0.9815 0.0222", "22.27 23.18 33.40 27.74 25.55"),
}
TABLE_2 = {
    "AR-MH": ("1.0435 0.9766 0.1089 0.2329", "1.98 14.60 32.93 49.13"),
    "PG-AS": ("1.0594 0.9768 0.1055 0.2285", "1.76 13.70 31.23 45.14"),
    "PMMH": ("1.1054 0.9768 0.1028 0.2711", "41.28 37.78 34.02 33.91"),
}
SDS = ("0.0782 0.0686 0.6038 0.0112 0.0077", "1.1360 0.0161 0.0424 0.1183")  # by AR-MH
EVIDENCE = {5: "-563.64", 9: "-551.06", 10: "-551.15", None: "-551.71"}
NOISE = (1.08 * 100 / 20_000) ** 0.5  # the relative error of an inefficiency, from chapter 6

NOTES: dict[str, Note] = {}


def _slowness(chain: dict[str, float]) -> dict[str, float]:
    return {"mean": chain["inefficiency"], "error": NOISE * chain["inefficiency"]}


def _rates(found: Results) -> Iterator[Row]:
    for N, printed in RATES.items():
        ours = found.one("PMMH", N)["acceptance"]
        yield same_run(f"{N} particles", printed, ours, note=NOTES.get("rates"))


def _table_1(found: Results, column: int) -> Iterator[Row]:
    many, exact = found.where("AR-MH"), found.one("exact")
    for method, N in [("AR-MH", 0), ("PG-AS", 100), ("PMMH", 1000)]:
        ours = found.one(method, N, 0)
        for name, printed in zip(SYMBOLS, TABLE_1[method][column].split(), strict=False):
            label = f"{SYMBOLS[name]}, {method}"
            if column == 0:
                others, note = many(name, "mean"), NOTES.get(f"mean 1 {name}")
                yield same_run(label, printed, ours[name], exact[name], others, note=note)
            else:
                others = None if method == "PMMH" else many(name, "inefficiency")
                note = NOTES.get(f"slow 1 {method}")
                yield same_run(label, printed, _slowness(ours[name]), None, others, note=note)


def _table_2(found: Results, column: int) -> Iterator[Row]:
    exact = found.one("exact", None)
    for method, lines in TABLE_2.items():
        ours = found.one(method, None)
        for name, printed in zip(list(SYMBOLS)[2:], lines[column].split(), strict=True):
            label, note = f"{SYMBOLS[name]}, {method}", NOTES.get("priors")
            if column == 0:
                yield same_run(label, printed, ours[name], exact[name], note=note)
            else:
                yield same_run(label, printed, _slowness(ours[name]), note=NOTES.get(f"slow 2 {method}"))


def _evidence(found: Results) -> Iterator[Row]:
    for high in (*HIGHS, None):
        ours, exact = (found.one(method, high)["evidence"] for method in ("PMMH", "exact"))
        label = f"upper bound {high}" if high else "no bounds"
        yield same_run(label, EVIDENCE.get(high, ""), ours, exact, note=NOTES.get("evidence"))


def _bounds(found: Results) -> Iterator[Row]:
    for method in ("PMMH", "PG-AS"):
        for name, symbol, mean, sd in [("low", "a", "1.43", "0.52"), ("high", "b", "4.20", "0.38")]:
            ours, note = found.one(method, "estimated")[name], NOTES.get(name)
            yield same_run(f"mean of ${symbol}$, {method}", mean, ours, note=note)
            spread = {"mean": ours["sd"], "error": ours["error"] / 2**0.5}  # as for a normal
            yield same_run(f"its standard deviation, {method}", sd, spread, note=note)


def _findings(trend: Results, bounds: Results) -> Iterator[Finding]:
    log = {high: trend.one("exact", high)["evidence"]["mean"] for high in (*HIGHS, None)}
    best = max(log, key=log.__getitem__)
    measured = f"it loses {log[None] - log[5]:.1f} to the unbounded model"
    yield Finding("A bound of 5 is rejected", measured, log[None] - log[5] > 5)
    measured = f"the best is {best}, by {log[best] - log[None]:.1f} over none"
    claim = "A bound of 9 is best, and slightly better than none"
    yield Finding(claim, measured, best == 9 and log[9] - log[None] < 2, NOTES.get("best"))

    free, fixed = (bounds.one("PMMH", which) for which in ("estimated", "fixed"))
    gain = free["evidence"]["mean"] - fixed["evidence"]["mean"]
    error = np.hypot(free["evidence"]["error"], fixed["evidence"]["error"])
    claim = "Estimating the bounds gains a little on fixing them at 0 and 5"
    measured = f"the log marginal likelihood gains {gain:.2f} ± {error:.2f}"
    yield Finding(claim, measured, bool(0 < gain < 2), NOTES.get("gain"))
    levels = free["state"]["mean"], fixed["state"]["mean"]
    measured = "it averages {:.2f}, against {:.2f}".format(*levels)
    claim = "The trend is then lower"
    yield Finding(claim, measured, levels[0] < levels[1], NOTES.get("lower"))


def tables(record: Record) -> Iterator[Table]:
    in_mean, trend, bounds = (record[f"nonejad-{name}"] for name in ("in-mean", "trend", "bounds"))
    yield Table("nonejad-rates", list(_rates(in_mean)))
    for column, name in enumerate(["means", "inefficiency"]):
        yield Table(f"nonejad-1-{name}", list(_table_1(in_mean, column)))
        yield Table(f"nonejad-2-{name}", list(_table_2(trend, column)))
    yield Table("nonejad-evidence", list(_evidence(trend)))
    yield Table("nonejad-bounds", list(_bounds(bounds)))
    yield Table("nonejad-findings", list(_findings(trend, bounds)))
