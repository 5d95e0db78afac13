"""The pages that are made from docstrings. `python -m tests.manual.reference` renews them."""

import dataclasses
import inspect
import pkgutil
import re

import p2p_cvx as p2p
from tests.manual.notebooks import ROOT

DEVICES = {
    "Electricity": "Load FlexibleLoad Appliance Generator Solar Wind Battery ElectricVehicle",
    "Heat and gas": "HeatDemand GasBoiler HeatPump SolarThermal HotWaterTank CombinedHeatAndPower",
    "Any linear system": "StateSpace",
}
NAMES = {
    "Clearing": "clear Result plots.accessor.Plots Round FairPrices LossAwareTariffs simulate decompose",
    "Markets": "Market Agent Horizon Grid Network Pool Link all_links random_links nearest_links SharedLimit "
    "Coupling Ports Criterion Preference",
    "Writing a device": "Device Model Series Range",
    "Terms": "Term Flows Retail DemandCharge BlockTariff ConnectionLimit",
    "Uncertainty and sizes": "clear_scenarios ScenarioPlan CVaR sample_days typical_days Invest with_sizes",
    "Studies": "compare Comparison certify Certificate select Congestion share_savings sweep Sweep",
    "Files": "read_meter read_prices read_solar read_market write_market read_result write_result",
    "Errors": "MarketError Problem ClusterError",
    "Modules": "examples feeders methods methods.Game",
}
SERIES = "The type of a field that takes a number, or one value per step."
DEVICES_INTRO = """# Devices

Build a device in Python with the fields below, or give it a row in a [market folder](files.md). Its table
there is named after its class, as `devices/heat_pump.csv` is after `HeatPump`, and has a column per field.
A field marked * takes a number or one value per step. Power is in kW, energy in kWh, and a positive draw
consumes. The tutorial shows how to write [your own](own-device.md).
"""
API_INTRO = """# API reference

All that is listed here or under [Devices](devices.md) is public: `import p2p_cvx as p2p`, then `p2p.clear`
and so on. Other modules are internal, and so is any attribute that neither a docstring nor this manual
names. The built site has each entry in full, as does `help(p2p.clear)`.
"""
MADE = "<!-- Made from the docstrings by: python -m tests.manual.reference -->\n"


def described(cls):
    """Its text, and the meaning of each field. Either may be a base class's."""
    texts, meanings = [], {}
    for each in cls.__mro__[: cls.__mro__.index(p2p.Device)]:
        if each.__doc__ and not each.__doc__.startswith(f"{each.__name__}("):
            text, _, fields = inspect.cleandoc(each.__doc__).partition("\nAttributes:\n")
            texts.append(text.strip())
            found = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", fields, re.M)
            meanings = {name: " ".join(words.split()) for name, words in found} | meanings
    return texts[0], meanings


def device(name):
    text, meanings = described(cls := getattr(p2p, name))
    meanings = meanings or described(p2p.Battery)[1]  # Another store refers to those.
    yield f"\n### {name}\n\n{text}\n\n| Field | Default | Meaning |\n|---|---|---|\n"
    for field in dataclasses.fields(cls):
        default = "required" if field.default is dataclasses.MISSING else f"`{field.default!r}`"
        mark = "*" if re.search("Series|one value per step", str(field.type)) else ""
        yield f"| `{field.name}`{mark} | {default} | {meanings[field.name]} |\n"


def summary(name):
    if name == "Series":
        return SERIES
    found = pkgutil.resolve_name(f"p2p_cvx.{name}") if "." in name else getattr(p2p, name)
    return " ".join(inspect.getdoc(found).split("\n\n")[0].split())


def pages():
    devices, api = [DEVICES_INTRO], [API_INTRO]
    for title, names in DEVICES.items():
        devices += [f"\n## {title}\n", *(part for name in names.split() for part in device(name))]
    for title, names in NAMES.items():
        api.append(f"\n## {title}\n\n| Name | Is |\n|---|---|\n")
        api += [f"| `{name}` | {summary(name)} |\n" for name in names.split()]
    return {
        ROOT / f"docs/{name}.md": f"{''.join(parts)}\n{MADE}"
        for name, parts in (("devices", devices), ("api", api))
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
