"""The operator as the leader: it names tariffs, lets the market clear, and does its accounts."""

from __future__ import annotations

import dataclasses

import numpy as np

from p2p_cvx.clearing.cleared import CannotClear, Cleared
from p2p_cvx.clearing.session import Session
from p2p_cvx.formulation.features.links import Links
from p2p_cvx.formulation.features.network import PhysicalNetwork
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.trades import TradeTerms
from p2p_cvx.game.warm import State
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.time import Array, tabulate
from p2p_cvx.network.analysis import Losses, ac_losses
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.pricing.tariffs.sensitivity import Sensitivity
from p2p_cvx.pricing.tariffs.trial import Slopes, Trial

RESOLUTION = 0.15
"""Of the error that a clearing allows its potential. Trials are closer, since their mismatch is priced."""
PRICE_ACCURACY = 0.05
"""Of the usual price tolerance. The search steers towards ties, where a small price error moves many kW."""


class Unfinished(Exception):
    """A clearing ended early, and the search cannot go on without it."""

    def __init__(self, what: str, formulation: Formulation, outcome: Cleared) -> None:
        super().__init__(f"{what} ended early")
        self.formulation, self.outcome = formulation, outcome


class Leader:
    """Tries tariffs on one session, each time from the nearest earlier trial.

    Args:
        loss_price: Per kWh lost, at each step.

    Attributes:
        links: The places of the electricity links among the market's. Other links keep their tariffs.
        charged: The places of their ends among the game's.
        pairs: The players at their two ends, as two rows.
        baseline_draws: Without trades of electricity.
        baseline_caveat: Set if the market cannot do without them.
        stop: The session's, with finer prices.
        trials: All that converged.
        skipped: How many did not.
    """

    def __init__(self, session: Session, loss_price: Array, start: State | None = None) -> None:
        self.session, self.game, self._start = session, session.game, start
        self.stop = dataclasses.replace(session.stop, price=PRICE_ACCURACY * session.stop.price)
        self.per_lost_kw = loss_price * self.game.time.step_hours
        self._formulation = formulation = session.formulation
        self._network, self._feature = formulation.feature(PhysicalNetwork), formulation.feature(Links)
        self.site, ends, links = self._network.site, self._feature.ends, links_of(session.market)
        self.links = np.flatnonzero([link.carrier == ELECTRICITY for link in links])
        self._is_charged = ends.carrier == ELECTRICITY
        self.charged = self._feature.rows.start + np.flatnonzero(self._is_charged)
        players = np.zeros((2, len(links)), int)
        players[1 - ends.is_first, self._feature.link] = ends.owner
        self.pairs = players[:, self.links]
        self._own = tabulate([link.tariff for link in links], self.game.time.steps)
        self._draw_maps = [
            draw.placed(0, formulation.programs.size).matrix for draw in self._network.maps.values()
        ]
        self._own_costs = formulation.programs.program()
        self.trials: list[Trial] = []
        self.skipped = 0
        self.baseline_draws, self.baseline_caveat = self._without_trading()
        self._baseline_loss_costs = self.per_lost_kw * ac_losses(self.site, self.baseline_draws).kw

    @property
    def own_tariffs(self) -> Array:
        """The links' own, as means over the horizon."""
        return self._own[self.links].mean(axis=1)

    @property
    def resolution(self) -> float:
        """The least sum of money that the clearings tell apart."""
        time, scale = self.game.time, self.game.scale
        turnover = scale.price * scale.powers.sum() * time.steps * time.step_hours
        return float(RESOLUTION * self.stop.potential * turnover)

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
        feature, change = self._feature.with_tariffs(table)
        formulation = self._formulation.with_feature(feature)
        outcome = self.session.clear(self._varied(change), self.stop, start)
        if not outcome.converged:
            raise Unfinished(f"the clearing of trial {len(self.trials) + 1}", formulation, outcome)
        solution, hours = outcome.solution, self.game.time.step_hours
        draws = self._network.draws(solution.plan.x)
        losses = ac_losses(self.site, draws)
        trades = bool(np.any(solution.trades[self.charged] > self.stop.mismatch_kw))
        revenues = feature.tariffs.costs(solution.trades[feature.rows])[self._is_charged].sum(axis=0) * hours
        trial = Trial(
            stage=stage,
            tariffs=tariffs,
            formulation=formulation,
            outcome=outcome,
            traded_kwh=self._by_link(solution.trades.clip(min=0).sum(axis=1) * hours),
            trades=trades,
            draws=draws,
            losses=losses,
            revenues=revenues,
            players_cost=self._players_cost(solution) - float(revenues.sum()),
            loss_cost=float(self.per_lost_kw @ losses.kw),
            # Equally cheap schedules may differ in their losses, and no trade is to blame for that.
            extra_loss_costs=self._extra_loss_costs(losses) * trades,
            rounds=self.session.rounds,
        )
        self.trials.append(trial)
        return trial

    def slopes(self, trial: Trial, reach: float = 0.0) -> Slopes:
        """The hypergradients at a trial. See `Sensitivity` for `reach`."""
        solution, hours = trial.outcome.solution, self.game.time.step_hours
        response, x = Sensitivity(solution, self.stop.mismatch_kw, reach), solution.plan.x
        paid = np.zeros(solution.trades.shape)
        tariffs = trial.formulation.feature(Links).tariffs.buying[self._is_charged]
        paid[self.charged] = 2 * tariffs - response.margins[self.charged]
        by_volume = hours * self._by_link(response.gradient(trades=paid))
        # The potential is stationary, so only what the players' cost adds to it counts. That also keeps
        # the clearing's rounding out of the directions in which the potential is flat.
        beyond = sum(price.gradient_beyond_programs(x) for price in self._formulation.rising_prices)
        by_payments = hours * self._by_link(
            response.gradient(players=beyond, operator=-response.operator_prices)
        )
        per_variable = sum(
            matrix.T @ (self.per_lost_kw * slope[:, self.site.is_player].T).ravel()
            for matrix, slope in zip(
                self._draw_maps, (trial.losses.per_kw, trial.losses.per_kvar), strict=True
            )
        )
        by_losses = self._by_link(response.gradient(players=per_variable))
        return Slopes(by_payments - by_volume, by_losses, by_volume + 2 * trial.traded_kwh)

    def _by_link(self, by_end: Array) -> Array:
        """The sum over each electricity link's ends."""
        return np.bincount(self._feature.link, by_end[self._feature.rows]).astype(float)[self.links]

    def _varied(self, extra: TradeTerms) -> Game:
        return dataclasses.replace(self.game, trades=self.game.trades.with_terms(self._feature.rows, extra))

    def _without_trading(self) -> tuple[Complex, str]:
        alone = self._varied(TradeTerms.bounds(np.inf, ~self._is_charged, ~self._is_charged))
        caveat, lead = "", "the market cannot clear without trading, so the extra losses are measured against"
        try:
            outcome = self.session.clear(alone, self.stop, self._start)
        except CannotClear:
            try:
                outcome = self.session.solve(alone, self.stop)
            except CannotClear:
                at_rest = self._network.draws(np.zeros(alone.players.program.size))
                return at_rest, f"{lead} the fixed loads and generation alone"
            caveat = f"{lead} a schedule that breaks the network's limits"
        if not outcome.converged:
            raise Unfinished("the clearing without trading", self._formulation, outcome)
        return self._network.draws(outcome.solution.plan.x), caveat

    def _extra_loss_costs(self, losses: Losses) -> Array:
        """Zero where the clearing's tolerance explains the difference."""
        extra = self.per_lost_kw * losses.kw - self._baseline_loss_costs
        rounding_kw = self.stop.mismatch_kw * np.abs(losses.per_kw).max(axis=1)
        return np.where(np.abs(extra) > np.abs(self.per_lost_kw) * rounding_kw, extra, 0.0)

    def _players_cost(self, solution: Solution) -> float:
        """With the mismatch bought at its price, so that a clearing gains nothing by leaving one."""
        x, game = solution.plan.x, solution.game
        rate = self._own_costs.cost(x) + game.trades.terms.costs(solution.trades).sum()
        rate += sum(price.payments(x).sum() for price in self._formulation.rising_prices)
        return float(rate) * game.time.step_hours + solution.value_of_mismatch
