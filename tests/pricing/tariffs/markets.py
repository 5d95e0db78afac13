"""Markets on the IEEE 33-bus feeder whose trades add losses."""

import numpy as np

import p2p_cvx as p2p


def on_feeder(agents, *, steps=4, tariff=0.01, slope=0.0, feed_in=None, step_hours=1.0, **network):
    grid = p2p.Grid(price=np.resize([0.22, 0.27, 0.27, 0.25], steps), price_slope=slope, feed_in=feed_in)
    return p2p.Market(
        agents,
        p2p.Horizon(steps, step_hours),
        grid=grid,
        links=p2p.all_links(agents, tariff=tariff),
        network=p2p.Network("ieee33", **{"background": 0.1, "max_voltage_pu": 1.2} | network),
    )


def plant(name, bus, max_kw, cost, quadratic_cost=0.0):
    return p2p.Agent(name, [p2p.Generator(max_kw=max_kw, cost=cost, quadratic_cost=quadratic_cost)], bus=bus)


def towns(steps=4, kw=400):
    shape = np.resize([0.6, 1.0, 1.3, 0.9], steps)
    return [
        p2p.Agent(f"town-{bus}", [p2p.Load(kw * np.roll(shape, k))], bus=bus)
        for k, bus in enumerate(("2", "19", "23"))
    ]


def far_plant(cost=0.15, quadratic_cost=4e-5, **settings):
    """A cheap plant at the far end, and its customers near the substation."""
    return on_feeder([plant("far", "18", 1500, cost, quadratic_cost), *towns()], **settings)


def rival_plants(quadratic_cost=2e-5, **settings):
    """The far plant is a little cheaper than the near one, but not after its losses."""
    plants = [plant("far", "18", 1500, 0.15, quadratic_cost), plant("near", "3", 1500, 0.155, quadratic_cost)]
    return on_feeder([*plants, *towns()], **settings)


def scattered(seed, agents=6, steps=4, **settings):
    """Plants, elastic consumers and batteries at random buses."""
    rng = np.random.default_rng(seed)
    members = []
    for k, bus in enumerate(rng.choice(np.arange(2, 34), agents, replace=False)):
        devices = [p2p.Load(rng.uniform(50, 300, steps), power_factor=0.97)]
        if k % 3 == 0:
            cost, curvature = rng.uniform(0.1, 0.18), rng.uniform(2e-5, 8e-5)
            devices.append(p2p.Generator(max_kw=rng.uniform(800, 1600), cost=cost, quadratic_cost=curvature))
        elif k % 3 == 1:
            devices.append(p2p.FlexibleLoad(max_kw=400, value=rng.uniform(0.22, 0.3), quadratic_cost=2e-4))
        else:
            devices.append(
                p2p.Battery(capacity_kwh=300, charge_kw=100, discharge_kw=100, quadratic_cost=5e-5)
            )
        members.append(p2p.Agent(f"agent-{k}", devices, bus=str(bus)))
    return on_feeder(members, steps=steps, **settings)
