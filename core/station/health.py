"""`[health]`: how the tower is watched."""

from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, field

from towerd.core.errors import suggestion
from towerd.core.station.section import Mistake, NonNegative, Positive, Section, split_address
from towerd.core.tasks import TASKS

if TYPE_CHECKING:
    from towerd.core.station.station import Station


class Normal(Section, frozen=True, kw_only=True):
    """`[health.instruments.NAME]`: what is normal for it. towerd learns what is not given."""

    cavity_pressure_kpa: Positive | None = None
    inlet_flow_lpm: Positive | None = None
    inlet_pressure_kpa: Positive | None = None
    max_silence_s: Positive | None = None
    min_signal_percent: Annotated[float, Meta(ge=0, le=100)] | None = None


class Health(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:9753"
    task_days: dict[str, NonNegative] = field(default_factory=dict)  # 0: it does not apply
    instruments: dict[str, Normal] = field(default_factory=dict)

    def __post_init__(self) -> None:
        host, port = self.address
        if port == 0 or "/" in host:
            fix = 'Write it as "127.0.0.1:9753", with a port from 1 to 65535.'
            raise Mistake("listen", f'is "{self.listen}"', fix)
        for task in self.task_days:
            if task not in TASKS:
                raise Mistake(f"task_days.{task}", "is not a task", suggestion(task, TASKS))

    def check(self, station: "Station") -> None:
        for name in self.instruments:
            if name not in station.instruments:
                fix = suggestion(name, station.instruments)
                raise Mistake(f"instruments.{name}", "is not an instrument", fix)

    @property
    def address(self) -> tuple[str, int]:
        return split_address("listen", self.listen)

    @property
    def url(self) -> str:
        """Where a browser on this host finds the status page."""
        host, port = self.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
