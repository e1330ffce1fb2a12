"""The whole bench file."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from labctl.bench.instruments import (
    MANUAL,
    AwgTable,
    BiasTable,
    GeneratorTable,
    InstrumentTable,
    LaserTable,
    ModulatorTable,
    PowerMeterTable,
    ScopeTable,
    SweepAwgTable,
)
from labctl.bench.signals import (
    DEFAULT_SYMBOLS_PER_PERIOD,
    EnvelopeTable,
    LinkTable,
    RangingTable,
    SweepTable,
)
from labctl.bench.simulated import SimTable
from labctl.bench.table import Table

BENCH_VERSION = 1


class Bench(Table):
    """Checked settings. Make one with `labctl.load_bench`."""

    version: int = Field(default=BENCH_VERSION, ge=1)
    """Of the bench file's format."""
    sweep: SweepTable = SweepTable()
    envelope: EnvelopeTable = EnvelopeTable()
    ranging: RangingTable = RangingTable()
    link: LinkTable = LinkTable()
    modulator: ModulatorTable = ModulatorTable()
    awg: AwgTable = AwgTable()
    sweep_awg: SweepAwgTable = SweepAwgTable()
    scope: ScopeTable = ScopeTable()
    laser: LaserTable | None = None
    bias: BiasTable | None = None
    power_meter: PowerMeterTable | None = None
    sim: SimTable = SimTable()

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version > BENCH_VERSION:
            raise ValueError(f"this labctl reads bench files up to version {BENCH_VERSION}; upgrade labctl")
        return version

    @model_validator(mode="after")
    def _has_a_half(self) -> Self:
        if not self.generators:
            raise ValueError(
                'awg.model and sweep_awg.model cannot both be "none"; "manual" is for an AWG with no driver'
            )
        return self

    @property
    def instruments(self) -> dict[str, InstrumentTable]:
        """Those that labctl talks to."""
        return {
            name: table for name, table in self if isinstance(table, InstrumentTable) and table.has_driver
        }

    @property
    def generators(self) -> dict[str, GeneratorTable]:
        """The AWGs that there are, in the order in which they start."""
        tables = {"sweep_awg": self.sweep_awg, "awg": self.awg}
        return {name: table for name, table in tables.items() if not table.is_absent}

    @property
    def by_hand(self) -> list[str]:
        return [name for name, table in self.generators.items() if table.model == MANUAL]

    @property
    def has_modulator(self) -> bool:
        return not (self.awg.is_absent or self.modulator.bypassed)

    @property
    def scores_link(self) -> bool:
        return bool(self.scope.apd_channel) and not self.awg.is_absent

    @property
    def is_free_running(self) -> bool:
        if self.scope.is_digitiser:
            return True
        return self.sweep_awg.is_absent if self.scope.free_running is None else self.scope.free_running

    @property
    def is_simulated(self) -> bool:
        return all(table.resource is None for table in self.instruments.values())

    @property
    def sweep_channels(self) -> tuple[int, ...]:
        return self.sweep_awg.channels[: 1 if self.sweep.source == "ramp" else 2]

    @property
    def symbol_rate_hz(self) -> float:
        per_period = self.envelope.symbols_per_period or DEFAULT_SYMBOLS_PER_PERIOD
        return self.envelope.symbol_rate_hz or float(f"{per_period / self.sweep.period_s:.15g}")

    def __repr_args__(self) -> list[tuple[str, Any]]:
        """Only what differs from the defaults."""
        return list(self.model_dump(mode="json", exclude_defaults=True).items())

    def as_dict(self) -> dict[str, Any]:
        """With the defaults spelled out, so that a later change of default cannot alter a recording."""
        return self.model_dump(mode="json", exclude_none=True)
