"""A whole scenario: its top-level keys, its sections, and what follows from them together."""

from typing import Any, NamedTuple

from pydantic import Field

from ..tools.units import LIGHT_M_PER_S, kmh_to_m_per_s, whole_slots
from .fields import Table, Whole, choices_of, key
from .sections import (
    Backhaul,
    Channel,
    Event,
    Handover,
    Layout,
    Log,
    MacTiming,
    Mcs,
    Mobility,
    Options,
    Radio,
    Traffic,
    Users,
    Weights,
)


class ModelKey(NamedTuple):
    """A key that names a model, which may be a user's own."""

    name: str
    """Dotted, such as `traffic.0.kind`."""
    family: str
    """The end of its entry-point group."""
    value: str
    built_in: list[str]
    options_name: str
    options: Options

    @classmethod
    def of(cls, family: str, prefix: str, table: Table, name: str, options: str) -> "ModelKey":
        built_in = choices_of(type(table).model_fields[name].annotation)
        value, given = getattr(table, name), getattr(table, options)
        return cls(f"{prefix}.{name}", family, value, built_in, f"{prefix}.{options}", given)

    @property
    def is_own(self) -> bool:
        return self.value not in self.built_in


class Scenario(Table):
    seed: Whole = key(1, "Root of all random streams.", ge=0, lt=2**63)
    slots: Whole = key(500, "Slots in each drop.", ge=1, le=10**11)
    warmup_slots: Whole = key(
        0, "The first slots of each drop, which its figures leave out.", ge=0, le=10**11
    )
    drops: Whole = key(1, "Independent placements of users and channels.", ge=1, le=10**8)
    slot_ms: float = key(1.0, "Length of a slot.", ge=0.001, le=1e4, title="Slot length")
    schedulers: list[str] = key(
        ["sefp", "fp", "wmmse", "fixed_interference"],
        "Registered names, `file.py:Class`, `module:Class` or labels of `[scheduler.LABEL]` "
        "tables.",
        min_length=1,
        max_length=1000,
    )
    scheduler: dict[str, dict[str, Any]] = key({}, "By label: options, and `use` for the class.")
    ceiling: bool = key(False, "Prove each drop's ceiling, and give schedulers' shares of it.")
    layout: Layout = Field(default_factory=Layout)
    users: Users = Field(default_factory=Users)
    radio: Radio = Field(default_factory=Radio)
    channel: Channel = Field(default_factory=Channel)
    weights: Weights = Field(default_factory=Weights)
    traffic: list[Traffic] = Field(
        default_factory=lambda: [Traffic()], min_length=1, max_length=100
    )
    mcs: Mcs = Field(default_factory=Mcs)
    mac: MacTiming = Field(default_factory=MacTiming)
    backhaul: Backhaul = Field(default_factory=Backhaul)
    mobility: Mobility = Field(default_factory=Mobility)
    handover: Handover = Field(default_factory=Handover)
    events: list[Event] = Field(default_factory=list)
    log: Log = Field(default_factory=Log)

    @property
    def model_keys(self) -> list[ModelKey]:
        classes = [("traffic", f"traffic.{i}", table) for i, table in enumerate(self.traffic)]
        kinded = ("weights", "weights", self.weights), ("mobility", "mobility", self.mobility)
        return [
            *(
                ModelKey.of(n, "channel", self.channel, n, f"{n}_options")
                for n in ("path_loss", "fading")
            ),
            *(ModelKey.of(*place, "kind", "options") for place in (*kinded, *classes)),
        ]

    @property
    def input_files(self) -> dict[str, str]:
        """The value of each `file` key that is set, by its dotted name."""
        tables = {name: getattr(self, name) for name in ("layout", "users", "mcs", "mobility")}
        tables |= {f"traffic.{number}": table for number, table in enumerate(self.traffic)}
        return {f"{name}.file": table.file for name, table in tables.items() if table.file}

    @property
    def features(self) -> list[str]:
        """What adds columns or tables to its results."""
        present = {
            "queues": self.has_queues,
            "mcs": self.radio.link == "mcs",
            "events": self.has_events,
            "packets": self.has_queues and self.log.packets,
            "positions": self.logs_positions,
            "indoors": self.users.indoor_share > 0,
            "streams": self.has_antennas,
            "problems": self.log.problems,
            "timing": self.has_queues or self.radio.link == "mcs" or self.decides_late,
            "timed_queues": self.has_queues,
            "user_blocks": self.has_user_blocks,
            "tracks": self.mobility.kind == "trace",
            "presence": self.has_presence,
            "pilots": self.channel.pilots is not None,
            "ceiling": self.ceiling,
        }
        return [name for name, there in present.items() if there]

    @property
    def has_presence(self) -> bool:
        """Whether users enter and leave."""
        return self.mobility.kind == "trace" and self.mobility.presence == "track"

    @property
    def has_antennas(self) -> bool:
        return self.layout.antennas * self.users.antennas > 1

    @property
    def data_share(self) -> float:
        """The share of the symbols that the pilots leave."""
        return 1 - (self.channel.pilots or 0) / self.channel.coherence_symbols

    @property
    def overhead(self) -> float:
        """With MCS, the share of a slot that carries no data: `mcs.overhead`, and the pilots."""
        return self.mcs.overhead + (1 - self.mcs.overhead) * (1 - self.data_share)

    @property
    def doppler_hz(self) -> float:
        stated_kmh = self.channel.speed_kmh
        speed_kmh = self.mobility.speed_kmh if stated_kmh is None else stated_kmh
        return kmh_to_m_per_s(speed_kmh) * self.radio.carrier_ghz * 1e9 / LIGHT_M_PER_S

    @property
    def has_rice_fading(self) -> bool:
        fades = self.channel.fading in ("static", "iid", "doppler")
        return fades and self.channel.rice_k_db is not None

    @property
    def shares_power(self) -> bool:
        """Whether users have one budget for several subbands."""
        return self.users.power_limit == "total" and self.radio.subbands > 1

    @property
    def has_user_blocks(self) -> bool:
        """Whether one block can span several subbands."""
        return self.radio.link == "mcs" and self.mcs.block == "user" and self.radio.subbands > 1

    @property
    def has_applications(self) -> bool:
        return any(traffic.kind == "application" for traffic in self.traffic)

    @property
    def backhaul_round_trip_slots(self) -> int:
        """What a central scheduler waits for its reports to come and its grants to go."""
        return whole_slots(2 * self.backhaul.delay_ms, self.slot_ms)

    @property
    def decides_late(self) -> bool:
        """Whether a central scheduler's grants wait, for a delay or for an uplink slot."""
        age_slots = self.mac.grant_delay_slots + self.backhaul_round_trip_slots
        return age_slots > 0 or set(self.mac.tdd_pattern) != {"U"}

    @property
    def channel_age_slots(self) -> int:
        """How old the channel is that a central scheduler sees."""
        age_slots = self.mac.grant_delay_slots + self.backhaul_round_trip_slots
        return age_slots + self.channel.csi_delay_slots

    @property
    def logs_positions(self) -> bool:
        wanted = self.mobility.kind == "trace" if self.log.positions is None else self.log.positions
        return wanted and self.layout.has_positions

    @property
    def has_queues(self) -> bool:
        return any(traffic.kind != "full_buffer" for traffic in self.traffic)

    @property
    def has_events(self) -> bool:
        return bool(self.events) or self.mobility.kind != "none"
