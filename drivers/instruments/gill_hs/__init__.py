"""Gill HS-50, HS-100, R3-50 and R3-100 sonic anemometers."""

from towerd.drivers.driver import Driver
from towerd.drivers.instruments.gill_hs.decoder import GillHsDecoder
from towerd.drivers.instruments.gill_hs.set_up import RATE_HZ, dialogue
from towerd.drivers.instruments.gill_hs.status import FLAGS

DRIVER = Driver(
    decoder=lambda settings: GillHsDecoder(),
    dialogue=dialogue,
    flags=FLAGS,
    timing="counted",
    baud=57600,
    rate_hz=RATE_HZ,
)
