"""LI-COR LI-7200 and LI-7200RS, and the open-path LI-7500 family that speaks the same grammar."""

from towerd.drivers.driver import Driver
from towerd.drivers.instruments.li7200.decoder import Li7200Decoder
from towerd.drivers.instruments.li7200.diagnostics import FLAGS
from towerd.drivers.instruments.li7200.set_up import BAUD, RATE_HZ, dialogue

DRIVER = Driver(
    decoder=Li7200Decoder,
    dialogue=dialogue,
    flags=FLAGS,
    timing="stamped",
    baud=BAUD,
    rate_hz=RATE_HZ,
    health={"signal_strength": "signal_strength", "flow_drive": "flow_drive"},
)
