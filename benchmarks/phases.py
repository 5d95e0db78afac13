"""Three phases against one: a day in quarter hours of the 55 homes on the European low-voltage feeder."""

import dataclasses

import p2p_cvx as p2p

CASES = {
    "no limit is near": {"solar_kw": 2},
    "the example": {},
    "too much solar": {"solar_kw": 14},
    "too much charging": {"solar_kw": 0, "charger_kw": 11},
}


def both(market: p2p.Market) -> list[p2p.Result]:
    balanced = market.replace(network=dataclasses.replace(market.network, phases=1))
    return [p2p.clear(each) for each in (balanced, market)]


def main() -> None:
    both(p2p.examples.european_lv(step_hours=6))  # Reads the feeder, and loads the kernels.
    print("| Market | Balanced: rounds, seconds | Three phases: rounds, seconds | Times as long |")
    for name, options in CASES.items():
        results = both(p2p.examples.european_lv(step_hours=0.25, **options))
        assert all(result.converged for result in results)
        cells = " | ".join(f"{result.rounds}, {result.seconds:.1f}" for result in results)
        print(f"| {name} | {cells} | {results[1].seconds / results[0].seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
