"""Picarro cavity ring-down analysers: G2311-f, G2301, G2401, G2508 and their like."""

from towerd.drivers.driver import Driver
from towerd.drivers.instruments.picarro.decoder import FLAGS, PicarroDecoder
from towerd.drivers.instruments.picarro.polling import dialogue

DRIVER = Driver(
    decoder=PicarroDecoder,
    dialogue=dialogue,
    flags=FLAGS,
    timing="stamped",
    baud=19200,
    rate_hz=10,
    health={"cavity_pressure": "p_cell"},
)
