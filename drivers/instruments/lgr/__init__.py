"""Los Gatos Research (ABB) off-axis ICOS analysers."""

from towerd.drivers.driver import Driver
from towerd.drivers.instruments.lgr.decoder import FLAGS, LgrDecoder

DRIVER = Driver(
    decoder=LgrDecoder,
    flags=FLAGS,
    timing="stamped",
    baud=115_200,
    rate_hz=10,
    health={
        "ring_down": "ring_down",
        "ring_down_2": "ring_down_2",
        "ring_down_ratio": "ring_down_ratio",
        "cavity_pressure": "p_cell",
        "fit_flag": "fit_flag",
    },
)
