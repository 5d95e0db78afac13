"""Names the format of a net's file that cannot be read, and the way from there."""

from __future__ import annotations

from pathlib import Path

_THEN = "and write that with pandapower.to_json"
_BY_SUFFIX = {
    ".glm": f"a GridLAB-D model; rebuild it as a pandapower net, {_THEN}",
    ".raw": "a PSS/E case; convert it with MATPOWER's psse2mpc, and save that with savecase",
    ".pfd": f"a PowerFactory project; convert it with pandapower.converter.powerfactory, {_THEN}",
    ".dgs": f"a PowerFactory export; convert its project with pandapower.converter.powerfactory, {_THEN}",
    ".uct": f"a UCTE file; convert it with pandapower.converter.ucte, {_THEN}",
    ".nc": "a netCDF file, as PyPSA writes; rebuild it as a pandapower net, " + _THEN,
    ".xlsx": f"a workbook; if pandapower wrote it, open it with pandapower.from_excel, {_THEN}",
    ".p": f"a pickle, which could run code; if you trust it, open it with pandapower.from_pickle, {_THEN}",
}
_BY_CONTENT = {
    b"iec.ch/tc57": f"a CIM or CGMES model; convert it with pandapower.converter.cim, {_THEN}",
    b"sqlite format": f"a database; if pandapower wrote it, open it with pandapower.from_sqlite, {_THEN}",
    b"new circuit.": "an OpenDSS script; give its name the ending .dss",
    b"mpc.basemva": "a MATPOWER case; give its name the ending .m",
}


def other_format(path: Path) -> str | None:
    """What the file is, and the cure. Ask only once it has failed as a pandapower net."""
    with path.open("rb") as file:
        start = file.read(4096).lower()
    by_content = next((cure for mark, cure in _BY_CONTENT.items() if mark in start), None)
    suffix = {".pkl": ".p", ".pickle": ".p", ".xls": ".xlsx"}.get(path.suffix.lower(), path.suffix.lower())
    return by_content or _BY_SUFFIX.get(suffix)
