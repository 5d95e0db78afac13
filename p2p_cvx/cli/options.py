"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

ConceptName = StrEnum("ConceptName", "nash wardrop social")
_PRICES = "clearing", "contract", "fair", "mid-market", "supply-demand-ratio", "bill-sharing"
PricesName = StrEnum("PricesName", [(name, name) for name in _PRICES])  # type: ignore[misc]
CLEARING = PricesName("clearing")
RuleName = StrEnum("RuleName", "shapley nucleolus")
TariffsName = StrEnum("TariffsName", [("fixed", "fixed"), ("loss_aware", "loss-aware")])
FailureName = StrEnum("FailureName", [("stop", "stop"), ("no_trading", "no-trading")])
LimitsName = StrEnum("LimitsName", [("hold", "hold"), ("no_worse", "no-worse"), ("off", "off")])
ModelName = StrEnum("ModelName", "linear paper socp")

METHODS = "admm, consensus-admm, ppp, ppp-inertial, ppp-relaxed, rci or central"


def option(panel: str, text: str, *names: str, **details: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **details)


MarketFolder = Annotated[Path, Argument(metavar="MARKET", help="The market's folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="A new folder for the result, or an earlier result.")]
Models = Annotated[
    list[Path] | None,
    Option(metavar="FILE.py", help="Run this file, and use the devices and terms that it defines."),
]
Report = Annotated[bool, Option(help="Write report.html.")]

Method = Annotated[str, option("Clearing", f"{METHODS}.", metavar="M")]
Concept = Annotated[
    ConceptName, option("Clearing", "nash, wardrop (price takers) or social (the least cost).", metavar="C")
]
Tolerance = Annotated[
    float | None, option("Clearing", "The mismatch allowed: 0.01, or less for small powers.", metavar="KW")
]
MaxRounds = Annotated[int | None, option("Clearing", "Stop after this many rounds.", metavar="N", min=1)]
WarmStart = Annotated[Path | None, option("Clearing", "Start from this earlier result.", metavar="DIR")]

Prices = Annotated[
    PricesName, option("Money", f"What trades are paid at: {', '.join(_PRICES)}.", metavar="P")
]
MinPrice = Annotated[float | None, option("Money", "The lowest fair price per kWh.", metavar="PRICE")]
MaxPrice = Annotated[float | None, option("Money", "The highest fair price per kWh.", metavar="PRICE")]
Tariffs = Annotated[TariffsName, option("Money", "fixed (the links' own) or loss-aware.", metavar="T")]
Savings = Annotated[bool, option("Money", "Also clear the market without trading, and compare.")]
Resale = Annotated[bool | None, option("Money", "Whether an agent may sell more than leaves its meter.")]

OnePool = Annotated[
    bool, option("Pools", "Put every player in one pool, in place of links and pools.", "--pool")
]
BuyerFee = Annotated[float | None, option("Pools", "Per kWh bought from a pool.", metavar="PRICE")]
SellerFee = Annotated[float | None, option("Pools", "Per kWh sold to a pool.", metavar="PRICE")]
Key = Annotated[
    list[str] | None, option("Pools", "pro-rata, or NAME=SHARE; repeat that for each member.", metavar="K")
]

Limits = Annotated[
    LimitsName | None, option("Network", "hold, no-worse (than before trading) or off.", metavar="L")
]
NetworkModel = Annotated[ModelName | None, option("Network", "linear, paper or socp.", metavar="M")]
Correction = Annotated[
    bool | None, option("Network", "Correct the model until the AC flow keeps the limits.")
]

Phases = Annotated[
    int | None, option("Network", "1 takes the net as balanced, and 3 has each phase.", metavar="N")
]
Unbalance = Annotated[
    float | None, option("Network", "The most voltage unbalance, in per cent.", metavar="P")
]
Losses = Annotated[bool | None, option("Network", "Buy the losses in the clearing.")]

Workers = Annotated[
    int | None, option("Processes", "Spread the players over local processes.", metavar="N", min=1)
]
Scheduler = Annotated[str | None, option("Processes", "Spread them over a Dask cluster.", metavar="ADDRESS")]
