"""Clear markets on many processes or machines. Dask loads only once workers are asked for."""
