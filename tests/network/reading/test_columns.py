"""Every table, column and option of the installed pandapower has been classified."""

import inspect
import re

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from p2p_cvx.network.reading import columns

EMPTY = pp.create_empty_network()
# Parameters of the create functions that are no column.
ARGUMENTS = {"net", "index", "kwargs", "geodata", "nr_buses", "elements", "mode", "loss_factor"}
ARGUMENTS |= {f"{end}buses" for end in ("", "from_", "to_", "hv_", "mv_", "lv_")}
CREATED_AS = {"trafo": "transformer", "trafo3w": "transformers?3w"}


def test_every_table_is_classified():
    tables = {name for name, table in EMPTY.items() if isinstance(table, pd.DataFrame)}
    classified = {*columns.ELEMENTS, *columns.REFUSED_TABLES, *columns.OTHER_TABLES}
    assert {name for name in tables - classified if not name.startswith(("res_", "_"))} == set()


@pytest.mark.parametrize("kind", columns.ELEMENTS)
def test_every_column_is_classified_once(kind):
    pattern = rf"create_{CREATED_AS.get(kind, kind)}(e?s)?(_from_parameters)?"
    creators = [getattr(pp, name) for name in dir(pp) if re.fullmatch(pattern, name)]
    assert creators
    found = {name for creator in creators for name in inspect.signature(creator).parameters} - ARGUMENTS
    assert (found | set(EMPTY[kind])) - columns.known_columns(kind) == set()
    listed = " ".join([columns.LABELS, *columns.ELEMENTS[kind]]).split()
    assert len(listed) == len(set(listed))


def test_every_option_is_classified():
    source = inspect.getsource(pp.set_user_pf_options)
    standard = re.findall(r"\w+", re.search(r"standard_parameters = \[(.*?)\]", source, re.DOTALL)[1])
    found = {*standard, *inspect.signature(pp.runpp).parameters} - ARGUMENTS
    assert found - {*columns.FOLLOWED_OPTIONS, *columns.FIXED_OPTIONS, *columns.SOLVER_OPTIONS} == set()


def test_no_irrelevant_column_changes_pandapowers_flow():
    net = pp.networks.example_multivoltage()
    pp.create_storage(net, 40, 0.01, 1.0)
    pp.create_motor(net, 40, 0.01, 0.9)
    pp.create_asymmetric_load(net, 40, 0.01)
    pp.create_asymmetric_sgen(net, 40, 0.02)
    pp.runpp(net, numba=False)
    before = net.res_bus.vm_pu.copy(), net.res_line.loading_percent.copy()
    for kind, classes in columns.ELEMENTS.items():
        for column in classes.irrelevant.split():
            net[kind][column] = True if column == "controllable" else 0.37
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.equals(before[0]) and net.res_line.loading_percent.equals(before[1])
