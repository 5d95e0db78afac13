"""Time and memory to read a year of 15-minute meter data, against pandas on the same file.

python -m benchmarks.reading [--meters 100 1000] [--layouts wide german long]

Each reading runs in a process of its own. Seconds are CPU seconds, and memory is the rise in peak resident
size, both without the imports. pandas only parses the numbers (exactly, as the reader does) and the times,
and pivots a long table; `read_market` also finds the dialect, checks everything and builds the market.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx import read_market

TIMES = pd.date_range("2025-01-01", periods=365 * 96, freq="15min")
TIME_FORMATS = {"wide": "%Y-%m-%d %H:%M", "german": "%d.%m.%Y %H:%M", "long": "%Y-%m-%d %H:%M"}


def write_folder(folder: Path, meters: int, layout: str) -> None:
    names = [f"m{number}" for number in range(meters)]
    (folder / "devices").mkdir()
    (folder / "market.toml").write_text('format = 1\n[grid]\nprice = 0.3\n[trading]\nlinks = "none"\n')
    (folder / "agents.csv").write_text("\n".join(["name", *names]))
    (folder / "devices/load.csv").write_text("\n".join(["agent,kw", *(f"{name},{name}" for name in names)]))
    separator, mark = ";," if layout == "german" else ",."
    cells = np.array([f"{watts / 1000:.3f}".replace(".", mark) for watts in range(5000)], dtype=object)
    rng = np.random.default_rng(0)
    with (folder / "profiles.csv").open("w") as file:
        file.write(separator.join(["time", *(["meter", "value"] if layout == "long" else names)]) + "\n")
        for start in TIMES.strftime(TIME_FORMATS[layout]):
            row = rng.choice(cells, meters).tolist()
            if layout == "long":
                file.writelines(f"{start},{name},{cell}\n" for name, cell in zip(names, row, strict=True))
            else:
                file.write(separator.join([start, *row]) + "\n")


def by_reader(folder: Path, layout: str) -> float:
    return sum(device.kw.sum() for agent in read_market(folder).agents for device in agent.devices)


def by_pandas(folder: Path, layout: str) -> float:
    dialect: dict[str, Any] = {"sep": ";", "decimal": ","} if layout == "german" else {}
    types = {"time": "category", "meter": "category"} if layout == "long" else {}
    table = pd.read_csv(folder / "profiles.csv", float_precision="round_trip", dtype=types, **dialect)
    table = table.pivot(index="time", columns="meter", values="value") if types else table.set_index("time")
    table.index = pd.to_datetime(table.index, format=TIME_FORMATS[layout])
    return sum(table[name].sum() for name in table)


def measured(read: Callable[[Path, str], float], folder: Path, layout: str) -> tuple[float, float, float]:
    """The sum of all values, the CPU seconds and the megabytes."""
    began, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    total = read(folder, layout)
    rise = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return total, time.process_time() - began, rise / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--layouts", nargs="+", choices=list(TIME_FORMATS), default=list(TIME_FORMATS))
    arguments = parser.parse_args()
    print("layout  meters  file MB  seconds  pandas  ratio  memory MB  pandas")
    for layout in arguments.layouts:
        for meters in arguments.meters:
            with (
                tempfile.TemporaryDirectory() as name,
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
            ):
                write_folder(Path(name), meters, layout)
                size = Path(name, "profiles.csv").stat().st_size / 1e6
                ours, theirs = (
                    pool.submit(measured, read, Path(name), layout).result()
                    for read in (by_reader, by_pandas)
                )
            np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-12)
            print(
                f"{layout:7} {meters:6} {size:8.0f} {ours[1]:8.1f} {theirs[1]:7.1f} "
                f"{ours[1] / theirs[1]:6.2f} {ours[2]:10.0f} {theirs[2]:7.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
