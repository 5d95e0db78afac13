"""The AC power flow of a circuit, its limits and its losses."""
