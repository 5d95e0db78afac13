"""Nets and stressed markets, and pandapower's own verdict on a result."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

import p2p_cvx as p2p


def two_buses(*, ohms=0.1, reactance=0.0, amps=100.0):
    """One 400 V line from the source to "end"."""
    net = pp.create_empty_network(add_stdtypes=False)
    source, end = pp.create_buses(net, 2, 0.4, name=["source", "end"])
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, end, 1, ohms, reactance or 1e-6, 0, amps / 1000, name="cable")
    return net


def awkward_net():
    """Taps, phase shifts, switches, loops, gaps in indices, a second source, and parts out of service."""
    net = pp.create_empty_network()
    levels = {"hv": 110, "mv": 20, "mv2": 20, "ten": 10, "a": 20, "b": 20, "c": 20, "lv": 0.4, "end": 0.4}
    levels |= {"other": 20, "far": 20, "dead": 20, "island": 20, "choke": 20}
    bus = {
        name: pp.create_bus(net, kv, name=name, index=90 - 7 * i + 10)
        for i, (name, kv) in enumerate(levels.items())
    }
    net.bus.loc[bus["dead"], "in_service"] = False
    pp.create_ext_grid(net, bus["hv"], vm_pu=1.02)
    pp.create_ext_grid(net, bus["other"], vm_pu=0.99, va_degree=10)
    kind = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, bus["hv"], bus["mv"], bus["ten"], kind, tap_pos=1, name="main", index=4)
    pp.create_transformer(net, bus["b"], bus["lv"], "0.4 MVA 20/0.4 kV", tap_pos=-1, name="station", index=9)
    pp.create_switch(net, bus["mv"], bus["mv2"], "b")
    pp.create_switch(net, bus["c"], bus["choke"], "b", z_ohm=0.5, in_ka=0.1)

    def line(first, second, index, kind="NA2XS2Y 1x95 RM/25 12/20 kV", km=2.0, **more):
        return pp.create_line(net, bus[first], bus[second], km, kind, index=index, **more)

    line("mv2", "a", 3, name="twin")
    line("mv2", "a", 5, name="twin")
    line("a", "b", 8, parallel=2, df=0.8)
    line("b", "c", 11)
    line("c", "mv", 12)
    pp.create_switch(net, bus["c"], line("a", "c", 20), "l", closed=False)
    line("a", "island", 21, in_service=False)
    line("c", "dead", 22)
    line("other", "far", 30)
    line("lv", "end", 40, "NAYY 4x150 SE", 0.15, name="street")
    pp.create_load(net, bus["a"], 2.0, 0.5, scaling=0.6)
    pp.create_load(net, bus["ten"], 5.0, 1.0)
    pp.create_load(net, bus["end"], 0.05, 0.01)
    pp.create_load(net, bus["choke"], 0.4, 0.1)
    pp.create_load(net, bus["b"], 9.0, in_service=False)
    pp.create_load(net, bus["island"], 1.0, name="stranded")
    pp.create_sgen(net, bus["c"], 1.0, 0.1, scaling=0.5)
    pp.create_storage(net, bus["b"], 0.1, 1.0)
    pp.create_gen(net, bus["far"], 0.3, vm_pu=0.992)
    pp.create_motor(net, bus["a"], 0.2, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_shunt(net, bus["b"], -0.3, p_mw=0.01)
    pp.create_ward(net, bus["c"], 0.1, 0.02, 0.05, 0.01)
    return net


def stressed(net, stress, *, agents=8, steps=6, seed=0, size=1.0, background=0.4, **options):
    """Far too much "solar" or evening "charging" at some of the net's load buses.

    The agents' power is `size` times five times the net's own load.
    """
    rng = np.random.default_rng(seed)
    loads = net.load[net.load.in_service & (net.load.name != "stranded")]
    buses = rng.choice(loads.bus.unique(), agents, replace=agents > loads.bus.nunique())
    time = p2p.Horizon(steps, 24 / steps, "2025-06-01")
    hour = (np.arange(steps) + 0.5) * time.step_hours
    sun = np.clip(np.sin((hour - 6) / 12 * np.pi), 0, None)
    evening = (hour > 16).astype(float)
    share = size * 5000 * loads.p_mw.sum() / agents
    members = []
    for number, bus in enumerate(buses):
        kw = share * rng.uniform(0.5, 1.5)
        devices = [p2p.Load(0.002 * kw * rng.uniform(0.5, 1.5, steps), power_factor=0.95)]
        if stress == "solar":
            devices.append(p2p.Solar(kw, sun))
        else:
            worth = rng.uniform(0.5, 0.7)
            devices.append(p2p.FlexibleLoad(max_kw=kw * evening, value=worth, quadratic_cost=0.05 / kw))
        if number % 3 == 0:
            power = 0.05 * kw
            devices.append(p2p.Battery(capacity_kwh=4 * power, charge_kw=power, discharge_kw=power))
        members.append(p2p.Agent(f"agent{number}", devices, bus=selector(net, bus)))
    grid = p2p.Grid(price=0.25 + 0.05 * evening, price_slope=0.02 / (share * agents), feed_in=0.08)
    links = p2p.random_links(members, partners=min(4, agents - 1), seed=seed, tariff=0.005)
    options = {"min_voltage_pu": 0.93, "max_voltage_pu": 1.06} | options
    network = p2p.Network(net=net, background=background, **options)
    return p2p.Market(members, time, grid=grid, links=links, network=network)


def selector(net, index):
    """What an agent gives to be on this bus."""
    name = net.bus.name[index]
    return str(name) if pd.notna(name) and (net.bus.name == name).sum() == 1 else str(index)


def bus_index(net, bus):
    named = net.bus.index[net.bus.name.astype(str) == str(bus)]
    return named[0] if len(named) else int(bus)


def flows_by_pandapower(market, net_kw, net_kvar):
    """The solved net at each step, given each agent's draws as tables of steps by agents."""
    network = market.network
    net = p2p.feeders.load(network.feeder) if network.feeder else copy.deepcopy(network.net)
    own = {kind: net[kind].scaling.copy() for kind in ("load", "sgen", "gen", "storage", "motor")}
    added = pp.create_loads(net, [bus_index(net, agent.bus) for agent in market.agents], 0.0)
    for step, background in enumerate(np.broadcast_to(network.background, market.time.steps)):
        for kind, scaling in own.items():
            net[kind].loc[scaling.index, "scaling"] = scaling * background
        net.load.loc[added, "p_mw"] = np.asarray(net_kw)[step] / 1000
        net.load.loc[added, "q_mvar"] = np.asarray(net_kvar)[step] / 1000
        pp.runpp(net, numba=False, max_iteration=30)
        yield net


def reported_draws(market, result):
    """kW as reported, and the kvar of the loads and of any reactive schedule."""
    names = [agent.name for agent in market.agents]
    kw = result.exchange.pivot(index="time", columns="agent", values="net_kw")[names]
    kvar = 0 * kw
    for agent in market.agents:
        for load in (device for device in agent.devices if isinstance(device, p2p.Load)):
            kvar[agent.name] += np.asarray(load.kw) * load.scale * np.tan(np.arccos(load.power_factor))
    for name, table in result.tables.items():
        if name.startswith("schedules/") and name != "schedules/load" and "reactive_kvar" in table:
            kvar = kvar.add(table.pivot_table("reactive_kvar", "time", "agent", "sum"), fill_value=0)[names]
    return kw, kvar


def extremes(market, result):
    """By `runpp`: the highest loading, and the lowest and the highest voltage."""
    loading, low, high = 0.0, np.inf, 0.0
    for net in flows_by_pandapower(market, *reported_draws(market, result)):
        percent = pd.concat(
            [
                net[f"res_{kind}"].loading_percent
                for kind in ("line", "trafo", "trafo3w", "switch")
                if len(net[kind])
            ]
        )
        loading = max(loading, percent.max())
        low, high = min(low, net.res_bus.vm_pu.min()), max(high, net.res_bus.vm_pu.max())
    return loading, low, high
