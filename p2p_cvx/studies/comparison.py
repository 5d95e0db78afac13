"""Methods side by side with the central solve."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import pandas as pd

from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.registry import METHODS, find_method
from p2p_cvx.api import clear
from p2p_cvx.clearing.progress import Round
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Result, extend

CENTRAL = "central"
_SHOWN = {
    "rounds": ",",
    "seconds": ".2f",
    "messages": ",",
    "gap": ".1e",
    "mismatch_kw": ".1e",
    "total_cost": ",.2f",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare` found.

    Attributes:
        results: Each method's result by its label, the central one first.
        history: Every round of every method: its residuals, its potential and its gap.
        social_cost: The least total cost that the players could reach together.
    """

    results: Mapping[str, Result]
    history: pd.DataFrame
    social_cost: float

    @property
    def table(self) -> pd.DataFrame:
        """A row per method. `gap` is the potential's distance from the central one, as a share of it."""
        exact = self.results[CENTRAL].potential
        return pd.DataFrame(
            {
                "method": label,
                "status": result.status,
                "rounds": result.rounds,
                "seconds": result.seconds,
                "messages": result.details.get("messages", 0),
                "numbers_sent": result.details.get("numbers_sent", 0),
                "potential": result.potential,
                "gap": relative_gap(result.potential, exact),
                "mismatch_kw": result.max_mismatch_kw,
                "total_cost": result.total_cost,
            }
            for label, result in self.results.items()
        )

    @property
    def price_of_anarchy(self) -> float:
        """The equilibrium's total cost over the least one. NaN unless that is positive."""
        return self.results[CENTRAL].total_cost / self.social_cost if self.social_cost > 0 else nan

    @property
    def converged(self) -> bool:
        """Whether every method did."""
        return all(result.converged for result in self.results.values())

    def plot(self, *, of: str = "gap", against: str = "round", ax: Any = None) -> Any:
        """Each method's "gap", "mismatch_kw" or "price_error" against the "round" or the "seconds"."""
        from p2p_cvx.plots.convergence import convergence

        rounds = self.history[self.history.method != CENTRAL]
        return convergence(
            {str(label): own for label, own in rounds.groupby("method", sort=False)},
            of=of,
            against=against,
            ax=ax,
        )

    def __repr__(self) -> str:
        return f"{self._shown.to_string(index=False)}\n{self._footer}".strip()

    def _repr_html_(self) -> str:
        return f"{self._shown.to_html(index=False)}<p>{self._footer}</p>"

    @property
    def _shown(self) -> pd.DataFrame:
        table = self.table
        rounded = {
            name: table[name].map(f"{{:{spec}}}".format, na_action="ignore") for name, spec in _SHOWN.items()
        }
        return table[["method", "status"]].assign(**rounded).fillna("-")

    @property
    def _footer(self) -> str:
        ratio = self.price_of_anarchy
        return (
            "" if isnan(ratio) else f"Price of anarchy: {ratio:.4f} (the total cost over the least possible)"
        )


def compare(
    market: Market,
    methods: Iterable[str | Method] | Mapping[str, str | Method] | str | Method | None = None,
    *,
    concept: str = "nash",
    tolerance: float | None = None,
    max_rounds: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Clear a market centrally and by each method, from the same cold start.

    If the central solve finds the market infeasible, no other method runs. Ctrl-C ends the comparison with
    the methods that have run. The options are those of `clear`.

    Args:
        methods: Names or `Method`s, or a mapping from your own labels to them. None: every named method.
    """
    chosen = _labelled(METHODS if methods is None else methods)
    options: dict[str, Any] = {"concept": concept, "tolerance": tolerance, "max_rounds": max_rounds}
    # A first round loads the solvers, so that no method's seconds hold that.
    clear(market, concept=concept, tolerance=tolerance, max_rounds=1)
    results, histories = {}, []
    for label, method in chosen.items():
        results[label], history = _traced(market, method, progress=progress, **options)
        histories.append(history.assign(method=label))
        if results[CENTRAL].status == "infeasible" or results[label].details.get("interrupted"):
            break

    exact = results[CENTRAL]
    social = exact if concept == "social" or not exact.converged else clear(market, CENTRAL, concept="social")
    history = pd.concat(histories, ignore_index=True)
    history = history[["method", "round", "mismatch_kw", "price_error", "seconds", "potential"]]
    return Comparison(
        results=results,
        history=history.assign(gap=relative_gap(history.potential, exact.potential)),
        social_cost=social.total_cost if social.converged else nan,
    )


def relative_gap(value: Any, exact: float) -> Any:
    return abs(value - exact) / (abs(exact) or 1.0)


def _labelled(methods: Any) -> dict[str, Method]:
    """The central solve, then the methods. A label that is taken gets a number."""
    if isinstance(methods, (str, Method)):
        methods = [methods]
    pairs = methods.items() if isinstance(methods, Mapping) else [(find_method(m).name, m) for m in methods]
    labelled = {CENTRAL: METHODS[CENTRAL]}
    for name, given in pairs:
        method, label, number = find_method(given), name, 1
        while labelled.get(label, method) != method:
            label = f"{name} ({(number := number + 1)})"
        labelled[label] = method
    return labelled


def _traced(market: Market, method: Method, **options: Any) -> tuple[Result, pd.DataFrame]:
    """A result with each round's potential, whose computation does not count in the seconds."""
    potentials: list[float] = []
    spent = [0.0]

    def note(latest: Round) -> None:
        began = time.perf_counter()
        potentials.append(latest.potential)
        spent.append(spent[-1] + time.perf_counter() - began)

    result = clear(market, method, callback=note, **options)
    history = result.history.assign(
        potential=pd.Series(potentials, dtype=float), seconds=result.history.seconds - spent[:-1]
    )
    return extend(result, seconds=result.seconds - spent[-1]), history
