"""`result.plot`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from matplotlib.axes import Axes

from p2p_cvx.plots import canvas, energy, feeder, lookup, money, pairs
from p2p_cvx.plots.convergence import convergence
from p2p_cvx.plots.view import ResultView


class Plots:
    """A result's figures. Each draws on the matplotlib axes `ax`, or on new ones, and returns them.

    They read the result's tables alone, so a result from a folder has them too. One that the result cannot
    give raises `MarketError`, which says what is missing.
    """

    def __init__(self, result: ResultView) -> None:
        self._result = result

    def dispatch(
        self,
        agents: str | Sequence[str] | None = None,
        *,
        carrier: str = "electricity",
        ax: Axes | None = None,
    ) -> Axes:
        """Supply above the axis and use below it, by kind of device, peers and grid.

        Args:
            agents: One agent, or several together. None: the whole community.
            carrier: Such as "heat".
        """
        return energy.dispatch(self._result, agents, carrier=carrier, ax=ax)

    def state_of_charge(
        self, agents: str | Sequence[str] | None = None, *, device: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """What each agent has in store. The largest stores are named.

        Args:
            agents: None: all who own one.
            device: The table of any device with a variable named `stored_kwh`. None: batteries, if any.
        """
        return energy.state_of_charge(self._result, agents, device=device, ax=ax)

    def prices(self, *, ax: Axes | None = None) -> Axes:
        """The grid's price beside the pools', and the mean and the range of the prices of trades."""
        return money.prices(self._result, ax=ax)

    def nodal_prices(
        self,
        *,
        part: Literal["price", "energy", "congestion", "voltage", "losses"] = "price",
        ax: Axes | None = None,
    ) -> Axes:
        """The price at each bus that has players, or one part of it. The dearest and cheapest are named."""
        return money.nodal_prices(self._result, part=part, ax=ax)

    def trades(self, *, carrier: str = "electricity", ax: Axes | None = None) -> Axes:
        """The energy that each seller sold to each buyer. More than 45 of either are grouped by rank."""
        return pairs.trades(self._result, carrier=carrier, ax=ax)

    def tariffs(self, *, carrier: str = "electricity", ax: Axes | None = None) -> Axes:
        """Each link's tariff, as a mean over the steps."""
        return pairs.tariffs(self._result, carrier=carrier, ax=ax)

    def savings(self, *, relative: bool = False, ax: Axes | None = None) -> Axes:
        """Each player's saving against no trading, in money or in percent. It needs `savings=True`."""
        return money.savings(self._result, relative=relative, ax=ax)

    def feeder(self, time: Any = None, *, ax: Axes | None = None) -> Axes:
        """A map of the network: branches by loading and buses by voltage.

        Args:
            time: A step's number, or a time such as "13:00". None: the step of the highest loading.
        """
        return feeder.feeder(self._result, time, ax=ax)

    def voltages(self, time: Any = None, *, ax: Axes | None = None) -> Axes:
        """Voltage against the distance from the source, with the tightest limits of any bus.

        Args:
            time: As for `feeder`. None: the steps of the lowest and of the highest voltage.
        """
        return feeder.voltages(self._result, time, ax=ax)

    def loading(self, *, ax: Axes | None = None) -> Axes:
        """The loading of every rated branch over time. The three most loaded are named."""
        return feeder.loading(self._result, ax=ax)

    def convergence(
        self,
        *,
        of: Literal["mismatch_kw", "price_error"] = "mismatch_kw",
        against: Literal["round", "seconds"] = "round",
        ax: Axes | None = None,
    ) -> Axes:
        """This run's residual. For several methods against the central answer, see `compare`."""
        result = self._result
        ax = convergence({result.method: lookup.table(result, "history")}, of=of, against=against, ax=ax)
        return canvas.start(ax, canvas.titled(result, "Convergence"))

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(name for name in vars(Plots) if not name.startswith('_'))}>"
