"""What another package needs to add an instrument: the roles, the emulators' parts, and the conformance suite."""

from drivers.awg import Awg, AwgLimits, Output
from drivers.bias_source import BiasSetup, BiasSource
from drivers.digitiser import Block, Digitiser, DigitiserSetup, StreamEndedError
from drivers.errors import InstrumentError, UnfitError
from drivers.laser import Laser, LaserLimits
from drivers.power_meter import PowerMeter
from drivers.scope import Scope, ScopeLimits, ScopeSetup, TimeBase, Trace
from drivers.scpi import block
from drivers.sim.emulator import Emulator, command
from drivers.sim.emulators.digitizer import ScopeEmulator, Screen
from drivers.sim.emulators.generator import GeneratorEmulator
from drivers.sim.emulators.supply import SupplyEmulator
from drivers.sim.light import Signal
from drivers.sim.settings import Choice, Number, Switch
from drivers.sim.world import Marker
from labctl.diagnose.conformance import conform

__all__ = [
    "Awg",
    "AwgLimits",
    "BiasSetup",
    "BiasSource",
    "Block",
    "Choice",
    "Digitiser",
    "DigitiserSetup",
    "Emulator",
    "GeneratorEmulator",
    "InstrumentError",
    "Laser",
    "LaserLimits",
    "Marker",
    "Number",
    "Output",
    "PowerMeter",
    "Scope",
    "ScopeEmulator",
    "ScopeLimits",
    "ScopeSetup",
    "Screen",
    "Signal",
    "StreamEndedError",
    "SupplyEmulator",
    "Switch",
    "TimeBase",
    "Trace",
    "UnfitError",
    "block",
    "command",
    "conform",
]
