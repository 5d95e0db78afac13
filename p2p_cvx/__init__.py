"""Peer-to-peer energy markets from CVXPY templates.

Names load on first use, so that the command line starts at once. `__init__.pyi` lists them.
"""

import os

import lazy_loader

from p2p_cvx.version import __version__ as __version__

# For a user with no home at all, pandapower fails at import, and Numba keeps its cache, which it unpickles,
# under "~" in the current folder. Both cope with a home that cannot be written to.
if os.name == "posix" and os.path.expanduser("~") == "~":  # noqa: PTH111
    os.environ["HOME"] = os.devnull

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
