"""A GPIO line, through version 2 of libgpiod."""

from typing import Any, cast

from towerd.core.frames import Stamp, stamp_now
from towerd.core.station.valves import GpioValve, Valve
from towerd.drivers.relays.board import Board


class Gpio(Board):
    """The kernel knows only what a line was set to, which is no read-back."""

    def __init__(self, chip: str) -> None:
        try:
            import gpiod
        except ImportError:
            raise OSError("GPIO needs an extra package: pip install 'towerd[gpio]'.") from None
        self._gpiod, self._chip = gpiod, chip
        self._requests: dict[int, Any] = {}

    def switch(self, valve: Valve, on: bool) -> Stamp:
        valve, values = cast(GpioValve, valve), self._gpiod.line.Value
        try:
            request, sent = self._request(valve), stamp_now()
            request.set_value(valve.line, values.ACTIVE if on else values.INACTIVE)
        except (OSError, ValueError) as error:
            raise OSError(
                f"Line {valve.line} of {self._chip} cannot be set: {error}. `gpioinfo` lists the "
                "lines and who holds them; the user needs the chip's group, often gpio."
            ) from error
        return sent

    def close(self) -> None:
        while self._requests:
            self._requests.popitem()[1].release()

    def _request(self, valve: GpioValve) -> Any:
        if valve.line not in self._requests:
            closed = self._gpiod.LineSettings(
                direction=self._gpiod.line.Direction.OUTPUT,
                active_low=valve.active_low,
                output_value=self._gpiod.line.Value.INACTIVE,
            )
            self._requests[valve.line] = self._gpiod.request_lines(
                self._chip, consumer="towerd", config={valve.line: closed}
            )
        return self._requests[valve.line]


def connect(port: str, valve: Valve) -> Board:
    return Gpio(port)
