"""The built-in devices, written just as a user would write them."""

from p2p_cvx.devices.appliance import Appliance
from p2p_cvx.devices.battery import Battery
from p2p_cvx.devices.generator import Generator
from p2p_cvx.devices.heat import (
    CombinedHeatAndPower,
    GasBoiler,
    HeatDemand,
    HeatPump,
    HotWaterTank,
    SolarThermal,
)
from p2p_cvx.devices.loads import FlexibleLoad, Load
from p2p_cvx.devices.renewables import Solar, Wind
from p2p_cvx.devices.state_space import StateSpace
from p2p_cvx.devices.vehicle import ElectricVehicle
from p2p_cvx.model.device import Device

BUILT_IN: tuple[type[Device], ...] = (
    Load,
    Solar,
    Wind,
    Generator,
    FlexibleLoad,
    Battery,
    ElectricVehicle,
    HeatDemand,
    GasBoiler,
    HeatPump,
    SolarThermal,
    HotWaterTank,
    CombinedHeatAndPower,
    StateSpace,
    Appliance,
)
