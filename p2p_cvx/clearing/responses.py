"""What each player could gain by changing its own decisions alone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.game import Game
from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Decisions
from p2p_cvx.solvers.form import Form
from p2p_cvx.solvers.general import solve


def best_response_gains(game: Game, decisions: Decisions) -> Array:
    """Each player's gain, in money. Its trades stay as they are, since its partners' do."""
    x = decisions.x
    form = _admitting(_own_problems(game, decisions), x)
    imports = game.balances.shortfall(x)
    best = solve(form.subject_to(game.balances.shortfall, imports, imports)).x
    gains = np.bincount(game.players.owners, form.costs(x) - form.costs(best), len(game.players.agents))
    return gains.clip(min=0) * game.time.step_hours


def _admitting(form: Form, x: Array) -> Form:
    """The program with its bounds moved by the little that a solver's answer breaks them."""
    values, is_equality = form.rows @ x, form.lower == form.upper
    return form.replace(
        lower=np.where(is_equality, values, np.minimum(form.lower, values)),
        upper=np.where(is_equality, values, np.maximum(form.upper, values)),
    )


def _own_problems(game: Game, decisions: Decisions) -> Form:
    """Every player's own cost, with the shared limits at their prices and the others' purchases fixed."""
    own, steps = game.players.form, game.time.steps
    linear, quadratic = own.linear.copy(), own.quadratic
    for pool, prices in decisions.limit_prices:
        members = np.isin(np.arange(len(game.players.agents)), pool.players)
        linear += game.players.quantity(pool.quantity).matrix.T @ np.outer(members, prices).ravel()
    if game.grid is not None:
        bought = game.players.quantity("bought_kw")
        now, slope = bought(decisions.x).reshape(-1, steps), game.grid.slope
        # A price taker meets the price of all purchases. Anyone else knows that its own move it.
        aware = game.concept != "wardrop"
        linear += bought.matrix.T @ (slope * (now.sum(axis=0) - aware * now)).ravel()
        quadratic = (
            quadratic + bought.matrix.T @ sp.diags_array(np.tile(aware * slope, len(now))) @ bought.matrix
        )
    return own.replace(linear=linear, quadratic=sp.csr_array(quadratic))
