"""Nets with zero-sequence data, and power-grid-model's verdict on them."""

import numpy as np
import pandapower as pp
import pandas as pd
import power_grid_model as pgm

import p2p_cvx as p2p
from tests.network.nets import bus_index, reported_draws

PHASES = list("abc")
STIFF = {"s_sc_max_mva": 1e9, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
WINDINGS = {"y": 0, "yn": 1, "d": 2, "z": 3, "zn": 4}


def random_feeder(seed=0, *, buses=8, high="D", low="yn", clock=5, loops=0, own_loads=True, source=STIFF):
    """A 20 kV cable, a transformer and a tree of cables, whose buses are named n0, n1, ..."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(add_stdtypes=False)
    grid, station = pp.create_buses(net, 2, 20.0, name=["grid", "station"])
    street = pp.create_buses(net, buses, 0.4, name=[f"n{k}" for k in range(buses)])
    pp.create_ext_grid(net, grid, vm_pu=rng.uniform(1.0, 1.03), **source)

    def cable(first, second, km):
        r, x, c, ka = rng.uniform([0.15, 0.06, 100, 0.15], [0.6, 0.1, 400, 0.3])
        zero = {"r0_ohm_per_km": r * rng.uniform(2, 4), "x0_ohm_per_km": 3 * x, "c0_nf_per_km": 0.6 * c}
        pp.create_line_from_parameters(net, first, second, km, r, x, c, ka, **zero)

    cable(grid, station, 2.0)
    for k in range(1, buses):
        cable(street[rng.integers(max(0, k - 3), k)], street[k], rng.uniform(0.03, 0.15))
    for _ in range(loops):
        cable(*rng.choice(street, 2, replace=False), 0.2)
    zero = {"vk0_percent": 4.0, "vkr0_percent": 1.2, "mag0_percent": 1e9, "mag0_rx": 0, "si0_hv_partial": 0.9}
    rating = 0.25, 20, 0.41, 1.2, 4.0, 0, 0, 30 * clock
    pp.create_transformer_from_parameters(net, station, street[0], *rating, vector_group=high + low, **zero)
    for bus in rng.choice(street, 3 * own_loads):
        powers = {
            name.format(phase): rng.uniform(0, 0.003) for name in ("p_{}_mw", "q_{}_mvar") for phase in PHASES
        }
        pp.create_asymmetric_load(net, bus, scaling=0.8, **powers)
    if own_loads:
        pp.create_asymmetric_sgen(net, street[-1], p_b_mw=0.003)
        pp.create_load(net, street[1], 0.006, 0.002)
    return net


def homes(net, *, count=6, seed=0, on=PHASES, solar_kw=4.0, **options):
    """Two steps, with the sun in the second."""
    rng, names = np.random.default_rng(seed), net.bus.name[net.bus.vn_kv < 1].to_numpy()
    agents = [
        p2p.Agent(
            f"home{k}",
            [
                p2p.Load(rng.uniform(0.5, 3, 2), power_factor=0.9),
                p2p.Solar(solar_kw * rng.uniform(0.5, 1.5), [0, 1]),
                p2p.FlexibleLoad(max_kw=3, value=0.4, quadratic_cost=0.05),
            ],
            bus=str(rng.choice(names)),
            phase=on[k % len(on)],
        )
        for k in range(count)
    ]
    return p2p.Market(
        agents,
        p2p.Horizon(2),
        grid=p2p.Grid(price=0.3, feed_in=0.08, price_slope=1e-3),
        links=p2p.all_links(agents, tariff=0.01),
        network=p2p.Network(net=net, **{"phases": 3} | options),
    )


def independent_flow(market, result):
    """Each bus's complex voltages and each branch's loading in percent, with the axes step, row and phase."""
    network = market.network
    net = p2p.feeders.load(network.feeder) if network.feeder else network.net
    kw, kvar = reported_draws(market, result)
    shares = np.array([[1 / 3] * 3 if a.phase is None else np.equal(PHASES, a.phase) for a in market.agents])
    buses, own = _own_loads(net)
    buses += [bus_index(net, agent.bus) for agent in market.agents]
    data, voltages, loading = _wiring(net), [], []
    rated = np.append(1000 * net.line.max_i_ka, 1000 * net.trafo.sn_mva / net.trafo.vn_lv_kv / np.sqrt(3))
    for kva in kw.to_numpy() + 1j * kvar.to_numpy():
        va = 1000 * np.vstack([*own, kva[:, None] * shares])
        power = {"p_specified": va.real, "q_specified": va.imag}
        data["asym_load"] = _rows("asym_load", 40_000, len(va), node=buses, status=1, type=0, **power)
        flow = pgm.PowerGridModel(data).calculate_power_flow(symmetric=False, error_tolerance=1e-9)
        voltages.append(flow["node"]["u_pu"] * np.exp(1j * flow["node"]["u_angle"]))
        lines = np.maximum(flow["line"]["i_from"], flow["line"]["i_to"])
        ratio = (net.trafo.vn_hv_kv / net.trafo.vn_lv_kv).to_numpy()[:, None]
        trafos = np.maximum(ratio * flow["transformer"]["i_from"], flow["transformer"]["i_to"])
        loading.append(100 * np.vstack([lines, trafos]) / rated[:, None])
    return np.array(voltages), np.array(loading)


def by_phase(table, column):
    return table[column].to_numpy().reshape(table.time.nunique(), -1, 3)


def unbalance_percent(voltages):
    turn = np.exp(2j * np.pi / 3)
    return 100 * np.abs(voltages @ [1, turn**2, turn]) / np.abs(voltages @ [1, turn, turn**2])


def _own_loads(net):
    buses, kva = [], []
    for kind, sign in ("asymmetric_load", 1000), ("asymmetric_sgen", -1000):
        for _, row in net[kind][net[kind].in_service].iterrows():
            buses.append(row.bus)
            kva.append([sign * row.scaling * (row[f"p_{p}_mw"] + 1j * row[f"q_{p}_mvar"]) for p in PHASES])
    return [*buses, *net.load.bus], kva + [
        [each * 1000 / 3] * 3 for each in net.load.p_mw + 1j * net.load.q_mvar
    ]


def _rows(kind, first, count, **columns):
    rows = pgm.initialize_array("input", kind, count)
    for name, values in ({"id": first + np.arange(count)} | columns).items():
        rows[name] = values
    return rows


def _wiring(net):
    line, trafo, on = (
        net.line,
        net.trafo,
        {
            "from_status": 1,
            "to_status": 1,
        },
    )
    sequences = {
        f"{ours}{k}": line[f"{ours}{'' if k else 0}_{unit}_per_km"] * line.length_km * factor
        for ours, unit, factor in (("r", "ohm", 1), ("x", "ohm", 1), ("c", "nf", 1e-9))
        for k in (0, 1)
    }
    sides = trafo.vector_group.str.extract("([A-Z]+)([a-z]+)").map(lambda each: WINDINGS[each.lower()])
    windings = pd.DataFrame(
        {
            "from_node": trafo.hv_bus,
            "to_node": trafo.lv_bus,
            "u1": 1e3 * trafo.vn_hv_kv,
            "u2": 1e3 * trafo.vn_lv_kv,
            "sn": 1e6 * trafo.sn_mva,
            "uk": trafo.vk_percent / 100,
            "pk": 1e4 * trafo.vkr_percent * trafo.sn_mva,
            "winding_from": sides[0],
            "winding_to": sides[1],
            "clock": trafo.shift_degree // 30,
        }
    )
    unused = dict.fromkeys(["i0", "p0", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"], 0)
    ends = {"from_node": line.from_bus, "to_node": line.to_bus}
    source = {"node": net.ext_grid.bus, "u_ref": net.ext_grid.vm_pu, "sk": 1e6 * net.ext_grid.s_sc_max_mva}
    return {
        "node": _rows("node", 0, len(net.bus), id=net.bus.index, u_rated=1e3 * net.bus.vn_kv),
        "line": _rows("line", 10_000, len(line), tan0=0, tan1=0, **ends, **on, **sequences),
        "transformer": _rows("transformer", 20_000, len(trafo), **windings, **on, **unused),
        "source": _rows("source", 30_000, len(net.ext_grid), status=1, **source),
    }
