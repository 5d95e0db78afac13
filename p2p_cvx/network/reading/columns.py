"""What becomes of each table, column and power flow option of a net. A warning names any other.

`tests/network/reading/test_columns.py` fails when pandapower gains one that is not listed here.
"""

from __future__ import annotations

from typing import NamedTuple


class Columns(NamedTuple):
    """The columns of one table, as names parted by spaces.

    Attributes:
        honoured: They act as in `runpp`, or are held as limits.
        watched: They are not applied, and a warning says so where that matters.
        irrelevant: They change no balanced power flow and state no limit on one: name plates, and data for
            short circuits, single phases, or a dispatch that the market does not make.
    """

    honoured: str
    watched: str = ""
    irrelevant: str = ""


# Descriptions that any table may have: pandapower's, SimBench's, and those that converters leave.
LABELS = """name type std_type zone geo coords description subnet substation voltLvl phys_type
    chr_name equipment folder_id for_name pf_converged pf_name sernum substat line_idx section_idx
    origin_id origin_class"""

_POWER = "bus p_mw q_mvar scaling in_service profile"
_BOUNDS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "reactive_capability_curve id_q_capability_characteristic curve_style"
_PHASES = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling in_service"
_PHASE_PLATES = "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source"
_WARD = "bus ps_mw qs_mvar pz_mw qz_mvar in_service"
_TRANSFORMER = """hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent max_loading_percent in_service
    tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type tap_phase_shifter
    tap_dependency_table id_characteristic_table tap_dependent_impedance"""
# These say that a regulator exists. Only a controller makes pandapower run it.
_REGULATOR = "oltc autoTap autoTapSetp autoTapSide tap_set_vm_pu"

ELEMENTS = {
    "bus": Columns("vn_kv in_service min_vm_pu max_vm_pu"),
    "load": Columns(
        f"{_POWER} const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
        f"{_BOUNDS} controllable",
        "sn_mva cos_phi cost_gas_conn_eur dist_gas_m",
    ),
    "sgen": Columns(
        _POWER,
        f"{_BOUNDS} {_CURVE} controllable",
        "sn_mva current_source generator_type k kappa lrc_pu max_ik_ka rx",
    ),
    "storage": Columns(
        _POWER,
        f"{_BOUNDS} controllable",
        "sn_mva soc_percent min_e_mwh max_e_mwh efficiency_percent self-discharge_percent_per_day",
    ),
    "gen": Columns(
        "bus p_mw vm_pu scaling slack in_service profile",
        f"{_BOUNDS} {_CURVE} min_vm_pu max_vm_pu",
        "sn_mva controllable slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    ),
    "ext_grid": Columns(
        "bus vm_pu va_degree in_service",
        _BOUNDS,
        """controllable slack_weight profile p_disp_mw s_sc_max_mva s_sc_min_mva rx_max rx_min
        r0x0_max r0x0_min x0x_max x0x_min""",
    ),
    "motor": Columns(
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        irrelevant="cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "asymmetric_load": Columns(_PHASES, irrelevant=_PHASE_PLATES),
    "asymmetric_sgen": Columns(_PHASES, irrelevant=_PHASE_PLATES),
    "shunt": Columns(
        "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table in_service", "max_step"
    ),
    "ward": Columns(_WARD),
    "xward": Columns(f"{_WARD} r_ohm x_ohm vm_pu", irrelevant="slack_weight"),
    "switch": Columns("bus element et closed z_ohm in_ka max_loading_percent"),
    "line": Columns(
        """from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel
        max_loading_percent in_service temperature_degree_celsius alpha""",
        """tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius
        reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity emissivity
        r_theta_kelvin_per_mw mc_joule_per_m_k""",
        "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree q_mm2 voltage_rating",
    ),
    "trafo": Columns(
        f"""{_TRANSFORMER} sn_mva vk_percent vkr_percent shift_degree df parallel
        leakage_resistance_ratio_hv leakage_reactance_ratio_hv
        vk_percent_characteristic vkr_percent_characteristic
        tap2_side tap2_neutral tap2_pos tap2_step_percent tap2_step_degree tap2_changer_type
        tap2_phase_shifter""",
        "tap_min tap_max tap2_min tap2_max",
        f"""{_REGULATOR} vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial
        xn_ohm rn_ohm pt_percent power_station_unit id_characteristic_spline""",
    ),
    "trafo3w": Columns(
        f"""{_TRANSFORMER} mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva shift_mv_degree shift_lv_degree
        vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent
        vk_hv_percent_characteristic vk_mv_percent_characteristic vk_lv_percent_characteristic
        vkr_hv_percent_characteristic vkr_mv_percent_characteristic vkr_lv_percent_characteristic
        tap_at_star_point loss_side""",
        "tap_min tap_max",
        f"""{_REGULATOR} vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent vk0_x
        vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent vkr0_x id_characteristic_spline""",
    ),
    "impedance": Columns(
        "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
        irrelevant="rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
    "dcline": Columns(
        "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu in_service",
        "min_p_mw max_p_mw min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar",
    ),
}

REFUSED_TABLES = (
    *("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("line_dc", "load_dc", "source_dc"),
)
"""An element of these in service refuses the net."""

OTHER_TABLES = (
    "controller",  # named in a warning
    # Elements refer to these, and pandapower looks them up.
    *("characteristic", "trafo_characteristic_table", "shunt_characteristic_table"),
    *("trafo_characteristic_spline", "shunt_characteristic_spline"),
    *("q_capability_characteristic", "q_capability_curve_table"),
    # No power flow reads these. A DC bus carries nothing without the elements that are refused.
    *("bus_dc", "measurement", "poly_cost", "pwl_cost", "group", "output_writer"),
    *("bus_geodata", "line_geodata", "loadcases", "substation"),
)

STATES = {
    **{(kind, "in_service"): True for kind in (*ELEMENTS, *REFUSED_TABLES) if kind != "switch"},
    ("switch", "closed"): True,
    ("gen", "slack"): False,
}
"""What an empty cell counts as. pandapower would take NaN for true, and the None in its file for false."""

FOLLOWED_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
FIXED_OPTIONS = {
    "ac": True,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "mode": "pf",
    "run_control": False,
    "tdpf": False,
    "trafo_loading": "current",
}
"""The value that the model always takes. A warning names any other."""
SOLVER_OPTIONS = (
    *("algorithm", "check_connectivity", "copy_constraints_to_ppc", "init", "init_results", "init_va_degree"),
    *("init_vm_pu", "lightsim2grid", "max_iteration", "numba", "only_v_results", "permc_spec", "recycle"),
    *("tolerance_mva", "use_umfpack", "v_debug", "delta", "delta_q", "tdpf_delay_s", "tdpf_update_r_theta"),
)
"""They say how pandapower finds a flow, or tune one of the fixed options."""


def known_columns(kind: str) -> set[str]:
    return set(" ".join([LABELS, *ELEMENTS[kind]]).split())
