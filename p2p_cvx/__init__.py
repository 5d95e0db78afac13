"""Peer-to-peer energy markets from CVXPY templates.

Names load on first use, so that the command line starts at once. `__init__.pyi` lists them.
"""

import lazy_loader

from p2p_cvx.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
