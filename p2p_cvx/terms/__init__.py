"""The built-in terms, written just as a user would write them."""

from p2p_cvx.model.retail import Retail
from p2p_cvx.model.term import Term
from p2p_cvx.terms.charges import BlockTariff, DemandCharge
from p2p_cvx.terms.connection import ConnectionLimit

BUILT_IN_TERMS: tuple[type[Term], ...] = (Retail, DemandCharge, BlockTariff, ConnectionLimit)
