"""Whatever a template does, its clearing is that of a plain CVXPY problem."""

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.compiler.grammar import check


@given(st.integers(0, 10**6))
@settings(max_examples=40, derandomize=True, deadline=None, phases=[Phase.generate])
def test_random_templates_clear_as_plain_cvxpy_does(seed):
    check(seed)
