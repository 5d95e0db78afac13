"""The operator as the leader: it names tariffs, lets the market clear, and does its accounts."""

from __future__ import annotations

import dataclasses

import numpy as np

from p2p_cvx.algorithms.driver import Outcome
from p2p_cvx.clearing.session import CannotClear, Session
from p2p_cvx.decomposition.contracts import CURVATURES
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.warm import State
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import links_of
from p2p_cvx.model.time import Array
from p2p_cvx.network.analysis import Losses, ac_losses
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.site import site_of
from p2p_cvx.pricing.sensitivity import Sensitivity
from p2p_cvx.pricing.trial import Slopes, Trial

RESOLUTION = 0.15
"""Of the error that a clearing allows its potential. Trials are closer, since their mismatch is priced."""
PRICE_ACCURACY = 0.05
"""Of the usual price tolerance. The search steers towards ties, where a small price error moves many kW."""


class Unfinished(Exception):
    """A clearing ended early, and the search cannot go on without it."""

    def __init__(self, what: str, game: Game, outcome: Outcome) -> None:
        super().__init__(f"{what} ended early")
        self.game, self.outcome = game, outcome


class Leader:
    """Tries tariffs on one session, each time from the nearest earlier trial.

    Args:
        loss_price: Per kWh lost, at each step.

    Attributes:
        links: The places of the electricity links among the market's. Other links keep their tariffs.
        is_charged: Which link ends are theirs.
        pairs: The players at their two ends, as two rows.
        baseline_draws: Without trades of electricity.
        baseline_caveat: Set if the market cannot do without them.
        trials: All that converged.
        skipped: How many did not.
    """

    def __init__(self, session: Session, loss_price: Array, start: State | None = None) -> None:
        self.session, self.game, self._start = session, session.game, start
        session.stop = dataclasses.replace(session.stop, price=PRICE_ACCURACY * session.stop.price)
        self.site = site_of(session.market)
        self.per_lost_kw = loss_price * self.game.time.step_hours
        ends, links = self.game.ends, links_of(session.market)
        self.links = np.flatnonzero([link.carrier == ELECTRICITY for link in links])
        self.is_charged = np.isin(ends.link, self.links)
        players = np.zeros((2, len(links)), int)
        players[1 - ends.is_a, ends.link] = ends.owner
        self.pairs = players[:, self.links]
        self._own = np.zeros((len(links), ends.tariff.shape[1]))
        self._own[ends.link] = ends.tariff
        self._maps = {name: self.game.players.quantity(name) for name in (ELECTRICITY, REACTIVE, "bought_kw")}
        self.trials: list[Trial] = []
        self.skipped = 0
        self.baseline_draws, self.baseline_caveat = self._without_trading()
        self._baseline_loss_costs = self.per_lost_kw * self._losses(self.baseline_draws).kw

    @property
    def own_tariffs(self) -> Array:
        """The links' own, as means over the horizon."""
        return self._own[self.links].mean(axis=1)

    @property
    def resolution(self) -> float:
        """The least sum of money that the clearings tell apart."""
        time, scale = self.game.time, self.game.scale
        turnover = scale.price * scale.powers.sum() * time.steps * time.step_hours
        return float(RESOLUTION * self.session.stop.potential * turnover)

    def cannot_recover(self, best: Trial) -> bool:
        """Whether the best trial leaves a shortfall, or avoids one only by stopping all trade."""
        return best.shortfall > 0 or (
            not best.trades and any(t.trades and t.shortfall > 0 for t in self.trials)
        )

    def attempt(self, tariffs: Array | float, stage: str) -> Trial | None:
        """As `clear`, but None if the clearing runs out of rounds or the AC flow has no solution."""
        try:
            return self.clear(tariffs, stage)
        except Unfinished as early:
            if early.outcome.status == "interrupted":
                raise
        except MarketError:
            pass
        self.skipped += 1
        return None

    def clear(self, tariffs: Array | float, stage: str) -> Trial:
        """Raises `Unfinished` or `CannotClear`."""
        tariffs = np.broadcast_to(tariffs, self.links.shape).astype(float)
        nearest = min(self.trials[::-1], key=lambda t: np.abs(t.tariffs - tariffs).sum(), default=None)
        table = self._own.copy()
        table[self.links] = tariffs[:, None]
        start = self._start if nearest is None else nearest.outcome.state
        game, outcome = self.session.clear(self.game.with_tariffs(table), start)
        if not outcome.converged:
            raise Unfinished(f"the clearing of trial {len(self.trials) + 1}", game, outcome)
        standing, draws = outcome.standing, self._draws(outcome.standing)
        losses = self._losses(draws)
        loss_cost = float(self.per_lost_kw @ losses.kw)
        bought = standing.trades.clip(min=0).sum(axis=1) * game.time.step_hours
        trades = bool(np.any(standing.trades[self.is_charged] > self.session.stop.mismatch_kw))
        trial = Trial(
            stage=stage,
            tariffs=tariffs,
            game=game,
            outcome=outcome,
            traded_kwh=np.bincount(game.ends.link, bought, len(table))[self.links].astype(float),
            trades=trades,
            draws=draws,
            losses=losses,
            players_cost=self._players_cost(standing),
            loss_cost=loss_cost,
            # Equally cheap schedules may differ in their losses, and no trade is to blame for that.
            extra_loss_costs=self._extra_loss_costs(losses) * trades,
            rounds=self.session.rounds,
        )
        self.trials.append(trial)
        return trial

    def slopes(self, trial: Trial, reach: float = 0.0) -> Slopes:
        """The hypergradients at a trial. See `Sensitivity` for `reach`."""
        standing, hours, players = trial.outcome.standing, self.game.time.step_hours, self.site.is_player
        response = Sensitivity(standing, self.session.stop.mismatch_kw, reach)
        by_volume = hours * response.gradient(trades=response.paid * self.is_charged[response.first, None])
        # The potential is stationary, so only what the players' cost adds to it counts. That also keeps
        # the clearing's rounding out of the directions in which the potential is flat.
        by_grid = hours * response.gradient(
            players=self._maps["bought_kw"].matrix.T @ self._grid_rise(standing)[1].ravel(),
            operator=-response.operator_prices,
        )
        by_losses = response.gradient(
            players=sum(
                self._maps[name].matrix.T @ (self.per_lost_kw * slope[:, players].T).ravel()
                for name, slope in ((ELECTRICITY, trial.losses.per_kw), (REACTIVE, trial.losses.per_kvar))
            )
        )
        links = self.links
        return Slopes((by_grid - by_volume)[links], by_losses[links], by_volume[links] + 2 * trial.traded_kwh)

    def _without_trading(self) -> tuple[Complex, str]:
        ends, closed = self.game.ends, self.is_charged[:, None]
        lower, upper = (np.where(closed, 0.0, bound) for bound in (ends.terms.lower, ends.terms.upper))
        terms = dataclasses.replace(ends.terms, lower=lower, upper=upper)
        alone = dataclasses.replace(self.game, ends=dataclasses.replace(ends, terms=terms))
        caveat, lead = "", "the market cannot clear without trading, so the extra losses are measured against"
        try:
            game, outcome = self.session.clear(alone, self._start)
        except CannotClear:
            try:
                game, outcome = alone, self.session.solve(alone)
            except CannotClear:
                return self.site.idle, f"{lead} the fixed loads and generation alone"
            caveat = f"{lead} a schedule that breaks the network's limits"
        if not outcome.converged:
            raise Unfinished("the clearing without trading", game, outcome)
        return self._draws(outcome.standing), caveat

    def _quantity(self, name: str, standing: Standing) -> Array:
        return self._maps[name](standing.plan.x).reshape(-1, self.game.time.steps)

    def _draws(self, standing: Standing) -> Complex:
        draws = self.site.idle.copy()
        kva = self._quantity(ELECTRICITY, standing) + 1j * self._quantity(REACTIVE, standing)
        draws[:, self.site.is_player] = kva.T
        return draws

    def _losses(self, draws: Complex) -> Losses:
        return ac_losses(self.site, draws.real, draws.imag)

    def _extra_loss_costs(self, losses: Losses) -> Array:
        """Zero where the clearing's tolerance explains the difference."""
        extra = self.per_lost_kw * losses.kw - self._baseline_loss_costs
        rounding_kw = self.session.stop.mismatch_kw * np.abs(losses.per_kw).max(axis=1)
        return np.where(np.abs(extra) > np.abs(self.per_lost_kw) * rounding_kw, extra, 0.0)

    def _grid_rise(self, standing: Standing) -> tuple[float, Array]:
        """What the rising grid price adds to the players' own programs, and its slope in their purchases."""
        bought = self._quantity("bought_kw", standing)
        slope = 0.0 if self.game.grid is None else self.game.grid.slope
        own, total = CURVATURES[self.game.concept][0], bought.sum(axis=0)
        cost = np.sum(slope * (total**2 - own / 2 * (bought**2).sum(axis=0)))
        return float(cost), slope * (2 * total - own * bought)

    def _players_cost(self, standing: Standing) -> float:
        """With the mismatch bought at its price, so that a clearing gains nothing by leaving one."""
        game, ends, trades = standing.game, standing.game.ends, standing.trades
        links = ends.terms.costs(trades).sum() - (ends.tariff * np.abs(trades))[self.is_charged].sum()
        rate = game.players.form.cost(standing.plan.x) + links + self._grid_rise(standing)[0]
        return float(rate) * game.time.step_hours + standing.value_of_mismatch
