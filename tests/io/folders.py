"""A small market folder to vary, and ways to look at what is read from it."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import p2p_cvx as p2p

CLEAN = {
    "market.toml": 'format = 1\n[grid]\nprice = "retail"\nfeed_in = 0.05\n',
    "profiles.csv": (
        "time,retail,house,sun\n"
        "2025-06-13 11:00,0.2,1.125,0.5\n"
        "2025-06-13 12:00,0.3,1234.5,1\n"
        "2025-06-13 13:00,0.25,3,0\n"
    ),
    "agents.csv": "name,role\nMüller & Söhne,prosumer\n007,producer\nNA,consumer\n",
    "links.csv": "a,b,limit_kw,tariff\nMüller & Söhne,007,1500.5,0.01\n007,NA,,0.02\n",
    "devices/load.csv": "agent,kw,scale\nMüller & Söhne,house,1.5\nNA,2.5,\n",
    "devices/solar.csv": "agent,peak_kw,availability,curtailable\n"
    "007,2500.5,sun,true\nMüller & Söhne,1,sun,false\n",
}


def clean_market() -> p2p.Market:
    """What `CLEAN` means, written in code."""
    sun = [0.5, 1, 0]
    own = [p2p.Load([1.125, 1234.5, 3], scale=1.5), p2p.Solar(1, sun, curtailable=False)]
    return p2p.Market(
        [
            p2p.Agent("Müller & Söhne", own),
            p2p.Agent("007", [p2p.Solar(2500.5, sun)], role="producer"),
            p2p.Agent("NA", [p2p.Load(2.5)], role="consumer"),
        ],
        p2p.Horizon(3, 1, "2025-06-13 11:00"),
        grid=p2p.Grid(price=[0.2, 0.3, 0.25], feed_in=0.05),
        links=[
            p2p.Link("Müller & Söhne", "007", limit_kw=1500.5, tariff=0.01),
            p2p.Link("007", "NA", tariff=0.02),
        ],
    )


def write(folder: Path, changes: dict | None = None, base: dict = CLEAN) -> Path:
    """The folder, with some files replaced by text or bytes, or left out (None)."""
    for name, content in (base | (changes or {})).items():
        if content is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def one_load(folder: Path, profiles: str, settings: str = "", files: dict | None = None) -> Path:
    """A market whose only device is a load that follows the profile "house"."""
    base = {"agents.csv": "name\nAnn\n", "devices/load.csv": "agent,kw\nAnn,house\n"}
    return write(
        folder, {"market.toml": f"format = 1\n{settings}\n", "profiles.csv": profiles} | (files or {}), base
    )


def load_of(market: p2p.Market) -> list[float]:
    return list(market.agents[0].devices[0].kw)


def problems(folder: Path, **options) -> list[str]:
    with pytest.raises(p2p.MarketError) as caught:
        p2p.read_market(folder, **options)
    return [str(problem) for problem in caught.value.problems]


def only_problem(folder: Path, **options) -> str:
    (problem,) = problems(folder, **options)
    return problem


def content(item):
    """A market or a part of one as plain values. A constant series equals its number."""
    if isinstance(item, p2p.Horizon):
        return item.steps, item.step_hours, [time.isoformat() for time in item.index]
    if isinstance(item, p2p.Agent):
        item = dataclasses.replace(
            item, devices=sorted(item.devices, key=lambda device: type(device).__name__)
        )
        item = dataclasses.replace(item, bus=None if item.bus is None else str(item.bus))
    if dataclasses.is_dataclass(item):
        fields = {field.name: content(getattr(item, field.name)) for field in dataclasses.fields(item)}
        return type(item).__name__, fields
    if isinstance(item, dict):
        return {key: content(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        values = [content(value) for value in item]
        return (
            values[0] if values and all(isinstance(v, float) and v == values[0] for v in values) else values
        )
    return float(item) if isinstance(item, int | float | np.number) else item
