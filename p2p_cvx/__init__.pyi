from .devices.battery import Battery as Battery
from .devices.generator import Generator as Generator
from .devices.loads import FlexibleLoad as FlexibleLoad
from .devices.loads import Load as Load
from .devices.renewables import Solar as Solar
from .devices.renewables import Wind as Wind
from .model.agent import Agent as Agent
from .model.couplings import Coupling as Coupling
from .model.couplings import SharedLimit as SharedLimit
from .model.device import Device as Device
from .model.device import Model as Model
from .model.errors import MarketError as MarketError
from .model.fields import Range as Range
from .model.graphs import all_links as all_links
from .model.graphs import nearest_links as nearest_links
from .model.graphs import random_links as random_links
from .model.grid import Grid as Grid
from .model.links import Link as Link
from .model.market import Market as Market
from .model.network import Network as Network
from .model.preferences import Criterion as Criterion
from .model.preferences import Preference as Preference
from .model.time import Horizon as Horizon
from .model.time import Series as Series
from .results.result import Result as Result

__version__: str
