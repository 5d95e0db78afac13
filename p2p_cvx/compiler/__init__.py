"""From templates to conic programs. No other package touches CVXPY's internals."""
