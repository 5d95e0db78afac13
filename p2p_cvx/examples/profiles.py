"""A year of real profiles, from the files that demandlib ships.

Loads are the BDEW's standard load profiles. The weather is the German Weather Service's test reference year
2010, an average year put together from measurements of 1988 to 2007.
"""

from __future__ import annotations

import warnings
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array, Horizon

NEW_YEAR = pd.Timestamp("2025-01-01")
HOURS = 8760
ALPINE_FOOTHILLS, NORTH_SEA_COAST, BALTIC_COAST = 13, 1, 2


def electric_load(kind: str, time: Horizon) -> Array:
    """A standard load profile, such as "h0" for households, with a mean of 1 over the year."""
    return _over(_standard_loads()[kind].to_numpy(), time)


def heat_load(kind: str, time: Horizon) -> Array:
    """A standard heat profile, such as "MFH" for flats, with hot water. Its mean over the year is 1."""
    return _over(_standard_heat(kind), time)


def temperature(time: Horizon) -> Array:
    """The outdoor air in °C."""
    return _over(_weather(ALPINE_FOOTHILLS).t.to_numpy(), time)


def sunshine(time: Horizon, region: int = ALPINE_FOOTHILLS) -> Array:
    """A flat panel's output as a share of its peak: the irradiance in kW/m², less a tenth in losses."""
    weather = _weather(region)
    return _over(np.minimum(0.9 * (weather.B + weather.D).to_numpy() / 1000, 1), time)


def wind(time: Horizon, region: int = NORTH_SEA_COAST) -> Array:
    """A turbine's output as a share of its peak: cubic in the speed at 50 m, from 3 to 12 m/s."""
    speed = _weather(region).WG.to_numpy() * (50 / 10) ** (1 / 7)
    return _over(np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1), time)


def daily(values: list[float], time: Horizon) -> Array:
    """24 hourly values, repeated every day."""
    return _over(np.tile(np.array(values, dtype=float), 365), time)


def _over(year: Array, time: Horizon) -> Array:
    """The mean over each step of a year of equal intervals, which repeats."""
    first = (time.start.tz_localize(None) - NEW_YEAR) / pd.Timedelta(hours=1)
    laps, hours = np.divmod(first + time.step_hours * np.arange(time.steps + 1), HOURS)
    integral = np.concatenate([[0], np.cumsum(year)]) * HOURS / len(year)
    at_edges = laps * integral[-1] + np.interp(hours, np.linspace(0, HOURS, len(year) + 1), integral)
    # Few digits keep a written folder readable. Adding zero turns -0.0 into 0.0.
    return np.round(np.diff(at_edges) / time.step_hours, 4) + 0.0


@cache
def _standard_loads() -> pd.DataFrame:
    from demandlib.bdew import ElecSlp

    with warnings.catch_warnings():  # ElecSlp turns every later warning of the process into an error
        table = ElecSlp(NEW_YEAR.year).get_profiles()
    return table / table.mean()


@cache
def _standard_heat(kind: str) -> Array:
    from demandlib.bdew import HeatBuilding

    building = HeatBuilding(
        pd.date_range(NEW_YEAR, periods=HOURS, freq="h"),
        temperature=_weather(ALPINE_FOOTHILLS).t,
        shlp_type=kind,
        building_class=11 if kind in ("EFH", "MFH") else 0,
        wind_class=0,
    )
    profile = building.get_normalized_bdew_profile().to_numpy()
    return profile / profile.mean()


@cache
def _weather(region: int) -> pd.DataFrame:
    """Hourly temperature t, wind speed WG at 10 m, and direct and diffuse irradiance B and D."""
    # demandlib's own reader drops the wind and the irradiance.
    file = files("demandlib.vdi") / "resources_weather" / f"TRY2010_{region:02}_Jahr.dat"
    heading, rows = file.read_text(encoding="latin-1").split("***")
    columns = heading.strip().splitlines()[-1].split()
    return pd.DataFrame(np.loadtxt(rows.splitlines()), columns=columns)
