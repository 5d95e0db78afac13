"""Two models of the branches' losses, which need no AC flow of the schedule. Each takes the voltages that
the linear model predicts from the state before anyone trades, with a row per step."""

from __future__ import annotations

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Circuit, Complex


def branch_losses(circuit: Circuit, voltage: Complex) -> Array:
    """kW lost in each branch. It is quadratic in the voltages, and so in the draws of a linear model."""
    first, second = circuit.flows(voltage)
    return (first + second).real


def linear_losses(circuit: Circuit, before: Complex, voltage: Complex) -> Array:
    """Equation 9 of Behrunani, Heer, Smith and Lygeros: a branch with active flow f loses M·|f| + Q.

    M and Q are the least-squares line through r·f²/v² over the range of |f| in the horizon. Q also holds
    what reactive flows and shunts lose before anyone trades.
    """
    flow_before, flow = (np.abs(circuit.flows(state)[0].real) for state in (before, voltage))
    curvature = circuit.branches.impedance.to_numpy().real / np.abs(before[:, circuit.ends[0]]) ** 2
    low, high = flow.min(axis=0), flow.max(axis=0)
    line = (low + high) * flow - (low**2 + 4 * low * high + high**2) / 6
    return branch_losses(circuit, before) + curvature * (line - flow_before**2)
