"""Random templates, and their markets beside plain CVXPY: python -m tests.compiler.grammar FIRST LAST

A template is Python source, built from the rules below. Every number and vector is positive, and every
constraint holds at x = y = 1, so each is convex and feasible.
"""

import random
import re
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p

RULES = {
    "number": [
        "0.5",
        "2",
        "self.a",
        "self.k",
        "GLOBAL['weight']",
        "float(np.median(self.b))",
        "np.sqrt(self.a)",
        "max(self.a, 1.1)",
        "{1.0: 0.3, 2.0: 1.7}.get(self.a, 0.9)",
        "(1.5 if self.a in {2.0, 0.5} else 0.7)",
        "(1.5 if isinstance(self.a, float) and self.a > 1.2 else 0.7)",
        "(1.5 if type(self.a) is int else 0.7)",
        "(self.a if np.isscalar(self.a) else 9)",
        "(2 if self.mode == 'eco' else 1)",
        "caught(lambda: 1 / abs(self.a - 1), 0.4)",
        "caught(lambda: [0.6, 1.2, 1.8][int(self.a)], 0.2)",
        "(2 if time.start.dayofweek < 5 else 0.5)",
        "self.method()",
        "(<number> * <number>)",
        "(<number> if <number> > 1 else <number>)",
    ],
    "factor": ["<number>", "<number>", "cp.Parameter(nonneg=True, value=<number>)", "cp.sqrt(<number>)"],
    "vector": [
        "self.b",
        "self.b[::-1]",
        "np.clip(self.b, 0.8, 1.5)",
        "np.where(time.index.dayofweek < 5, self.b, 0.3)",
        "(1 + time.index.hour.to_numpy() / 24)",
        "np.full(time.steps, <number>)",
        "(<number> * <vector>)",
        "np.maximum(<vector>, <vector>)",
    ],
    "affine": [
        "x",
        "y",
        "(x - <vector>)",
        "(<affine> - <number>)",
        "(<factor> * <affine>)",
        "(<affine> / <number>)",
        "(<affine> / -<number>)",
        "cp.multiply(<vector>, <affine>)",
        "cp.multiply(<vector> - 1, <affine>)",
        "(<affine> - <affine>)",
        "cp.cumsum(<affine>)",
        "<affine>[::-1]",
        "(np.diag(<vector>) @ <affine>)",
        "cp.hstack([<number>, <affine>[:-1]])",
        "cp.sum(cp.vstack([<affine>, <affine>]), axis=0)",
    ],
    "convex": [
        "cp.sum_squares(<affine>)",
        "(<vector> @ cp.square(<affine>))",
        "(<vector> @ <affine>)",
        "cp.norm1(<affine>)",
        "cp.norm(<affine>)",
        "cp.max(<affine>)",
        "cp.sum(cp.pos(<affine> - <number>))",
        "cp.sum(cp.huber(<affine>, <number>))",
        "cp.sum(cp.abs(cp.diff(<affine>)))",
        "cp.sum_largest(<affine>, self.k)",
        "cp.quad_form(<affine>, np.diag(<vector>))",
        "cp.sum(cp.exp(-x / (1 + <number>)))",
        "-cp.sum(cp.log(<number> + x))",
        "cp.sum(cp.power(x, 1 + self.k / 2))",
        "(<factor> * <convex>)",
        "(<convex> / <number>)",
        "(<convex> + <number>)",
        "(<convex> if <number> > 1 else <convex>)",
    ],
    "constraint": [
        "x <= 1 + <vector>",
        "at_most(<affine>, <number>)",
        "at_most(<convex>, <number>)",
        "as_at_one(cp.sum(<affine>))",
        "cp.SOC(cp.Constant(<number>), x - 1)",
        "cp.NonNeg(1 + <number> - y)",
        "(<constraint> if <number> > 1 else True)",
    ],
    "attributes": ["nonneg=True", "bounds=[0, 1 + <number>]", "bounds=[np.zeros(time.steps), 1 + <vector>]"],
    "inner": ["p2p.Model()", "self.inner.model(time)"],
}
TEMPLATE = """
def model(self, time):
    x, y = cp.Variable(time.steps, name="x", <attributes>), cp.Variable(time.steps)
    x.value = y.value = np.ones(time.steps)
    inner = <inner>
    cost = 0.1 * cp.sum_squares(x - 3) + 0.1 * cp.sum_squares(y) + 0.1 * (<convex> + <convex>) + inner.cost
    constraints = [x <= 6, cp.abs(y) <= 6, <constraint>, <constraint>, *inner.constraints]
    return p2p.Model(cost, constraints, {"electricity": <number> * x + inner.draws.get("electricity", 0)})
"""
DEEPEST = 3
PRICE, SLOPE = np.array([0.3, 0.1, 0.2, 0.4]), 0.01
DAYS = ["2025-06-06 00:00", "2025-06-06 12:00", "2025-06-07 00:00"]  # From Friday to Saturday.


def expanded(text, rng, depth=0):
    def choose(match):
        rules = RULES[match[1]]
        ending = [rule for rule in rules if depth < DEEPEST or match[0] not in rule]
        return expanded(rng.choice(ending), rng, depth + 1)

    return re.sub(r"<([a-z]+)>", choose, text)


def caught(attempt, otherwise):
    try:
        return attempt()
    except Exception:
        return otherwise


def markets(seed):
    """The source of one class's template, and its markets. Their dates, a global and a method differ."""
    rng, changing = random.Random(seed), {}
    source = expanded(TEMPLATE, rng)
    names = {
        "at_most": lambda expression, slack: expression <= expression.value + slack,
        "as_at_one": lambda expression: expression == expression.value,
    }
    exec(source, names := names | {"cp": cp, "np": np, "p2p": p2p, "caught": caught, "GLOBAL": changing})

    @dataclass(frozen=True)
    class Drawn(p2p.Device):
        a: float
        b: p2p.Series
        k: int
        mode: str
        inner: p2p.Device

        model = names["model"]

    def device():
        b = np.array([rng.choice([0.5, 1.0, 2.0]) for _ in PRICE])
        inner = p2p.Solar(rng.choice([0.1, 0.2]), b / 2)
        return Drawn(
            rng.choice([0.5, 1.0, 2.0, 2]), b, rng.choice([1, 2]), rng.choice(["eco", "full"]), inner
        )

    agents = [p2p.Agent(f"a{k}", [device()]) for k in range(3)]
    for day in rng.sample(DAYS, 2):
        changing["weight"], value = rng.choice([0.2, 1.0, 3.0]), rng.choice([0.5, 2.0])
        Drawn.method = lambda self, value=value: value * self.k
        grid = p2p.Grid(price=PRICE, price_slope=SLOPE, feed_in="net")
        yield source, p2p.Market(agents, p2p.Horizon(len(PRICE), 6, day), grid=grid, links="none")


def plain_solution(market):
    """The least total cost and each agent's draw, from the templates alone."""
    models = [agent.devices[0].model(market.time) for agent in market.agents]
    draws = cp.vstack([model.draws["electricity"] for model in models])
    total = cp.sum(draws, axis=0)
    cost = sum(model.cost for model in models) + PRICE @ total + SLOPE * cp.sum_squares(total)
    constraints = [c for model in models for c in model.constraints if c is not True]
    for options in {}, {"use_quad_obj": False}, {"max_step_fraction": 0.8}:  # Each fails now and then.
        problem = cp.Problem(cp.Minimize(cost), constraints)
        with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError, NotImplementedError):
            problem.solve(cp.CLARABEL, ignore_dpp=True, **options)
            break
    return problem.value * market.time.step_hours, draws.value


def check(seed):
    for source, market in markets(seed):
        cost, draws = plain_solution(market)
        result = p2p.clear(market, "admm" if seed % 4 == 0 else "central", concept="social")
        assert result.converged, f"{result.message}\n{source}"
        assert abs(result.total_cost - cost) <= 1e-4 * max(abs(cost), 10), (
            f"{result.total_cost}, {cost}\n{source}"
        )
        found = result.exchange.net_kw.to_numpy().reshape(-1, 3).T
        assert np.allclose(found, draws, rtol=0.02, atol=0.02), f"{found}\n{draws}\n{source}"


if __name__ == "__main__":
    seeds, failures = range(int(sys.argv[1]), int(sys.argv[2]) + 1), 0
    for seed in seeds:
        try:
            check(seed)
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{failures} of {len(seeds)} cases failed")
    sys.exit(failures > 0)
