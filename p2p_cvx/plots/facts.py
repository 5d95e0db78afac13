"""A result in a few sentences and figures, for the report and for Jupyter."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from p2p_cvx.display.markup import Banner, Fact, amount, precise, summary
from p2p_cvx.model.wording import counted, some
from p2p_cvx.plots.view import ResultView

CONCEPTS = {"nash": "Nash equilibrium", "wardrop": "Wardrop equilibrium", "social": "social optimum"}


def result_html(result: ResultView, *, with_trades: bool) -> str:
    return summary(
        banners=[banner for banner in (status(result), safety(result)) if banner],
        facts=[*money_facts(result, with_trades=with_trades), *network_facts(result)],
        warnings=result.warnings,
        footer=f"Tables: {', '.join(result.tables)}",
    )


def status(result: ResultView) -> Banner:
    if result.converged:
        concept = CONCEPTS.get(result.concept, result.concept)
        reason = f"The method {result.method} reached the {concept} in {counted(result.rounds, 'round')}."
        return Banner(True, "The market cleared", reason)
    reason = f"{result.message[:1].upper()}{result.message[1:]}."
    if result.status == "infeasible":
        return Banner(False, "The market did not clear: it is infeasible", reason)
    return Banner(False, "The market did not clear: these figures are no equilibrium", reason)


def safety(result: ResultView) -> Banner | None:
    """What the AC power flow says. None without a network."""
    if "ac_safe" not in result.details:
        return None
    if not result.details["ac_safe"]:
        reason = "At some step the AC power flow breaks a limit, or has no solution."
        return Banner(False, "The network is not safe", reason)
    return Banner(True, "The network is safe", "The AC power flow keeps every limit at every step.")


def money_facts(result: ResultView, *, with_trades: bool = True) -> Iterator[Fact]:
    if "bills" not in result.tables:
        return
    details, currency, hours = result.details, result.currency, result.time.step_hours
    yield Fact("Total cost", f"{amount(result.total_cost)} {currency}", counted(len(result.bills), "player"))
    if details.get("network_charges") is not None:
        whole = f"with them the players pay {amount(result.total_cost + details['network_charges'])}"
        yield Fact("Network charges", f"{amount(details['network_charges'])} {currency}", whole)
    if "saving" in details:
        before = f"without trading it is {amount(details['cost_without_trading'])}"
        if details.get("saving_with_network") is not None:
            before += f"; after network charges the players save {amount(details['saving_with_network'])}"
        yield Fact("Saved by trading", f"{amount(details['saving'])} {currency}", before)
    if (losers := details.get("worse_off")) is not None:
        who = "than without trading" + (f": {some(losers, 3)}" if losers else "")
        yield Fact("Worse off", counted(len(losers), "player") if losers else "nobody", who)
    if with_trades and "trades" in result.tables and "pools" not in result.tables:
        trades = result.trades
        kw = trades.kw.sum()
        price = f"at {precise(trades.kw @ trades.price / kw)} {currency} per kWh on average" if kw else ""
        yield Fact("Traded", f"{_energy(kw * hours)} kWh", price)
    elif "shared_kwh" in details:
        yield Fact("Shared", f"{_energy(details['shared_kwh'])} kWh", "from one agent to another")
    for label, name, note in (
        ("Self-sufficiency", "self_sufficiency", "of what is consumed is not bought from the grid"),
        ("Self-consumption", "self_consumption", "of what is generated is not sold to the grid"),
    ):
        if details.get(name) is not None:
            yield Fact(label, f"{details[name]:.1%}", note)
    if "tariff_revenue" in details and "extra_loss_cost" in details:
        losses = f"the losses that trading adds cost {amount(details['extra_loss_cost'])}"
        yield Fact("Tariff revenue", f"{amount(details['tariff_revenue'])} {currency}", losses)


def network_facts(result: ResultView) -> Iterator[Fact]:
    details = result.details
    for label, name, unit, element, style in (
        ("Highest loading", "max_loading", "percent", "branch", "{:.1f}%"),
        ("Lowest voltage", "min_voltage", "pu", "bus", "{:.4f} pu"),
        ("Highest voltage", "max_voltage", "pu", "bus", "{:.4f} pu"),
        ("Highest unbalance", "max_unbalance", "percent", "bus", "{:.2f}%"),
    ):
        if (value := details.get(f"{name}_{unit}")) is not None:
            place, time = details.get(f"{name}_{element}"), details.get(f"{name}_time")
            where = [] if place is None else [f"{element} {place}"]
            where += [f"phase {phase}"] if (phase := details.get(f"{name}_phase")) else []
            when = [f"{pd.Timestamp(time):%d %b %H:%M}"] if time else []
            yield Fact(label, style.format(value), ", ".join(where + when))
    if details.get("losses_kwh") is not None:
        yield Fact("Losses", f"{_energy(details['losses_kwh'])} kWh")
    if details.get("loss_cost") is not None:
        surplus = f"their charges leave the operator {amount(details['loss_surplus'])}"
        label = "Cost of losses" + " as planned" * ("imbalance" in result.tables)
        yield Fact(label, f"{amount(details['loss_cost'])} {result.currency}", surplus)
    if details.get("congestion_rent") is not None:
        yield Fact("Congestion rent", f"{amount(details['congestion_rent'])} {result.currency}")


def run_facts(result: ResultView) -> Iterator[Fact]:
    yield Fact("Method", result.method)
    yield Fact("Concept", result.concept)
    yield Fact("Rounds", f"{result.rounds:,}")
    yield Fact("Seconds", precise(result.seconds))
    if result.status != "infeasible":
        yield Fact("Potential", f"{amount(result.potential)} {result.currency}")
        yield Fact("Largest mismatch", f"{precise(result.max_mismatch_kw)} kW")


def _energy(kwh: float) -> str:
    return f"{kwh:,.0f}" if abs(kwh) >= 100 else amount(kwh)
