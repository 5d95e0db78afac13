"""What the commands print about a market and its result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from p2p_cvx.cli.terminal import say, text
from p2p_cvx.io.results.layout import OVERVIEW, REPORT, SUMMARY, listed_files
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.wording import counted, some
from p2p_cvx.results.peers import kw_between
from p2p_cvx.results.result import Result, stored

if TYPE_CHECKING:
    from p2p_cvx.scenarios.plan import ScenarioPlan
    from p2p_cvx.studies.comparison import Comparison

Lines = Iterator[tuple[str, str]]
_NOT_ALL_TRIED = "None of the sampled groups would save more on its own. Whether another would is not known."


def describe(market: Market) -> str:
    time, network = market.time, market.network
    passive = len(market.agents) - len(market.players)
    who = counted(len(market.players), "player") + (f" and {passive:,} passive" if passive else "")
    where = "" if network is None else f", on {network.feeder or 'its own net'}"
    steps = f"{counted(time.steps, 'step')} of {60 * time.step_hours:g} min from {time.start:%Y-%m-%d %H:%M}"
    pools = f"{counted(len(market.pools), 'pool')}, " if market.pools else ""
    return f"{who}, {counted(len(links_of(market)), 'link')}, {pools}{steps}{where}"


def print_result(result: Result, market: Market, folder: Path) -> None:
    _print_status(result, result.status, result.seconds)
    lines = [("Why", result.message)] if result.message else []
    lines.append(("Market", describe(market)))
    if result.converged:
        lines += [*_money(result), *_network(result)]
    lines += [("Warning", warning) for warning in result.warnings]
    written = listed_files(folder.expanduser())
    files = [name for name in (REPORT, OVERVIEW) if name in written] + [SUMMARY]
    lines.append(("Files", f"{folder}: {', '.join(files)} and {counted(len(result.tables), 'table')}"))
    _print(lines)


def print_plan(plan: ScenarioPlan, market: Market, figures: Mapping[str, float], folder: Path) -> None:
    _print_status(plan.results[0], plan.status, plan.seconds)
    lines, currency = [("Why", plan.message)] if plan.message else [], market.currency
    lines.append(("Scenarios", f"{len(plan.names):,}, each of {describe(market)}"))
    if plan.converged:
        lines.append(("Expected", f"{plan.expected_cost:,.2f} {currency}"))
        lines += [
            ("Value", f"{v:,.2f} {currency} {k.removeprefix('value_').replace('_', ' ')}")
            for k, v in figures.items()
        ]
        lines += _sizes(plan.sizes)
    warnings = dict.fromkeys(warning for result in plan.results for warning in result.warnings)
    _print(
        [
            *lines,
            *(("Warning", warning) for warning in warnings),
            ("Files", f"{folder}: plan.json and its tables"),
        ]
    )


def _print_status(result: Result, status: str, seconds: float) -> None:
    effort, is_good = (
        f"{result.method}, {counted(result.rounds, 'round')}, {seconds:.1f} s",
        status == "converged",
    )
    lead = text("Cleared: " if is_good else "Not cleared: ", "bold")
    say(lead, text(status, "bold green" if is_good else "bold red"), f" ({effort})")


def _sizes(sizes: pd.DataFrame) -> Lines:
    if len(sizes) and "scenario" not in sizes:
        totals = sizes.groupby(["device", "field"], sort=False)["size"].sum().reset_index()
        yield (
            "Sizes",
            some(
                f"{size:,.4g} of {device} {field}" for device, field, size in totals.itertuples(index=False)
            ),
        )


def _print(lines: Iterable[tuple[str, str]]) -> None:
    for label, content in lines:
        say(
            text(f"  {label:<12}", "yellow" if label == "Warning" else "dim"),
            content.replace("\n", "\n" + " " * 14),
        )


def print_comparison(comparison: Comparison, market: Market) -> None:
    say(describe(market))
    say(repr(comparison))
    for name, result in comparison.results.items():
        if not result.converged:
            say(text(f"{name}: ", "bold red"), result.message)


def print_shares(shares: pd.DataFrame, market: Market) -> None:
    say(describe(market))
    say(shares.to_string(index=False, float_format="{:,.2f}".format))
    in_core, currency = shares.attrs["in_core"], market.currency
    if in_core is False:
        who, gain = some(map(repr, shares.attrs["coalition"])), shares.attrs["gain"]
        say(f"Not in the core: {who} would save {gain:,.2f} {currency} more on their own.")
    else:
        say("In the core: no group would save more on its own." if in_core else _NOT_ALL_TRIED)


def _money(result: Result) -> Lines:
    details, currency = result.details, result.currency
    if "windows" in details:
        alone = details.get("windows_without_trading")
        yield "Windows", f"{details['windows']:,}" + (f", {alone:,} of them without trading" if alone else "")
    yield "Total cost", f"{result.total_cost:,.2f} {currency}"
    if details.get("saving") is not None:
        alone = f"{details['cost_without_trading']:,.2f} {currency}"
        yield "Savings", f"{details['saving']:,.2f} {currency} against no trading, which costs {alone}"
    if details.get("network_charges") is not None:
        saved = details.get("saving_with_network")
        after = "" if saved is None else f"; after these, trading saves {saved:,.2f} {currency}"
        yield (
            "Network",
            f"{details['network_charges']:,.2f} {currency} in charges, beside the total cost{after}",
        )
    if "pools" in result.tables:
        yield "Shared", f"{details['shared_kwh']:,.1f} kWh"
    elif (trades := stored(result).get("trades")) is not None:
        yield "Traded", f"{kw_between(trades).sum() * result.time.step_hours:,.1f} kWh"
    shares = [name for name in ("self_sufficiency", "self_consumption") if details.get(name) is not None]
    whole = result.indicators.iloc[-1]
    peaks = f"peaks of {whole.peak_import_kw:,.1f} kW in and {whole.peak_export_kw:,.1f} kW out"
    yield (
        "Community",
        ", ".join([*(f"{details[name]:.1%} {name.replace('_', '-')}" for name in shares), peaks]),
    )
    yield from _sizes(result.tables.get("sizes", pd.DataFrame()))
    if "lower_bound" in details:
        yield (
            "On and off",
            f"a potential of {result.potential:,.2f}, and none below {details['lower_bound']:,.2f}",
        )
    yield "Mismatch", f"{result.max_mismatch_kw:.2g} kW"


def _network(result: Result) -> Lines:
    details = result.details
    if not pd.isna(details.get("max_loading_percent")):
        place = _place(details, "max_loading", "branch")
        yield "Worst line", f"{details['max_loading_percent']:.1f}% of its rating ({place})"
    if not pd.isna(details.get("min_voltage_pu")):
        ends = (
            f"{details[f'{end}_voltage_pu']:.3f} pu (bus {_place(details, f'{end}_voltage', 'bus')})"
            for end in ("min", "max")
        )
        yield "Voltage", " to ".join(ends)
    if not pd.isna(details.get("max_unbalance_percent")):
        yield "Unbalance", f"{details['max_unbalance_percent']:.2f}% (bus {details['max_unbalance_bus']})"
    if details.get("loss_surplus") is not None:
        cost, surplus = (f"{details[name]:,.2f} {result.currency}" for name in ("loss_cost", "loss_surplus"))
        planned = " as planned" if "imbalance" in result.tables else ""
        yield "Losses", f"cost {cost}{planned}; their charges leave the operator {surplus}"
    if "ac_safe" in details:
        yield "AC flow", "keeps every limit" if details["ac_safe"] else "does NOT keep every limit"


def _place(details: Mapping[str, Any], extreme: str, kind: str) -> str:
    phase = details.get(f"{extreme}_phase")
    return f"{details[f'{extreme}_{kind}']}" + (f", phase {phase}" if phase else "")
