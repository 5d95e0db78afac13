"""Clear a market on many processes or machines. Only `connection`, `crew` and `sweep` load Dask."""
