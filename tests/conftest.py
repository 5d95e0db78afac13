import signal

import pytest

QUICK = (
    *("model/", "devices/", "game/", "formulation/", "results/", "audit/", "test_package"),
    *("compiler/test_meaning", "solvers/test_proximal", "solvers/test_verdicts", "algorithms/test_formulas"),
    *("clearing/test_agreement", "clearing/test_failures", "clearing/test_runs", "terms/test_by_hand"),
    *(
        "pools/test_by_hand",
        "network/flow/",
        "pricing/sharing/",
        "pricing/test_rules",
        "cluster/test_messages",
    ),
    *("io/test_format_1", "io/markets/test_checks", "io/exports/test_readers", "plots/test_figures"),
    *("scenarios/test_refusals", "rolling/test_windows", "studies/test_sweep", "cli/test_pools"),
)


@pytest.fixture(autouse=True)
def ctrl_c_as_in_a_terminal():
    """A shell starts background jobs with Ctrl-C ignored, and some tests press it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.relative_to(config.rootpath / "tests").as_posix().startswith(QUICK):
            item.add_marker(pytest.mark.quick)
