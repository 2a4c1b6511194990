"""What counts as a problem, and what to do about it.

The page and `towerd status` evaluate these rules, and Prometheus gets the same ones:
`python -m towerd.daemon.health.rules > systemd/monitoring/alerts.yml`.
"""

import json
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from towerd.core.reference import Verdict
from towerd.daemon.health import metrics as m
from towerd.daemon.health.query import Query

# "critical": data are being lost or spoilt. "warning": they will be, or are worse than the
# protocol allows. "info": towerd has coped, and the tower still counts as well.
Severity = Literal["critical", "warning", "info"]

MINUTE, HOUR, DAY = 60, 3600, 86_400


class Rule(NamedTuple):
    name: str
    severity: Severity
    condition: Query
    for_s: int
    summary: str  # with {label}, and {value:.1f} or {value:.0%}
    remedy: str


def _on_duty(condition: Query) -> Query:
    return condition.unless(m.IN_MAINTENANCE > 0, "instrument")


def _on_air(condition: Query) -> Query:
    return _on_duty(condition).unless(m.ON_CYLINDER > 0, "instrument")


def _if_understood(condition: Query) -> Query:
    """An instrument that is misread has an alert of its own, which gives the cause."""
    return condition.unless(m.INSTRUMENT_FAULT > 0, "instrument")


def _fault(name: str) -> Query:
    return m.FAULT.where("fault", name) > 0


_UNPLUGGED, _SILENT = m.CONNECTED < 1, m.AGE > m.AGE_LIMIT
_INLET_OFF = abs(m.INLET / m.INLET_NORMAL - 1) > 0.1
_FAULTS_WITH_RULES = ("seal", "clock_behind", "disk_low", "copy", "station_file", "worker")
_ACCEPT = "If the new value is right, run `towerd log done STATION normal-values`."

# fmt: off
_RECORDING = [
    Rule("ProcessDown", "critical", m.PROCESS_UP < 1, 2 * MINUTE,
         "The process {process} is not working",
         "Read why in `journalctl -u towerd`. towerd keeps restarting it."),
    Rule("JournalNotWritten", "critical", m.INSTRUMENT_FAULT.where("fault", "journal") > 0, 0,
         "The bytes of {instrument} cannot be saved",
         "Free disk space or mend the disk now. Once the memory buffer is full, data are lost."),
    Rule("RawFileNotWritten", "critical", _fault("seal"), MINUTE,
         "A raw file cannot be written",
         "Free disk space or mend the disk. towerd then catches up from its journals."),
    Rule("InstrumentUnplugged", "critical", _on_duty(_UNPLUGGED), MINUTE,
         "{instrument} is not connected",
         "Check its cable, adapter and power, and its port in the station file. "
         "towerd reconnects by itself."),
    Rule("InstrumentSilent", "critical", _on_duty(_SILENT).unless(_UNPLUGGED, "instrument"), MINUTE,
         "{instrument} has sent no record for {value:.0f} s",
         "Check that it is on and measuring, and that its baud rate is the station file's. "
         "If it is, cycle its power."),
    Rule("InstrumentMisread", "critical",
         _on_air(m.INSTRUMENT_FAULT.without("fault", "port", "journal", "remote_clock") > 0),
         2 * MINUTE,
         "{instrument} does not send what the station file says ({fault})",
         "Make its output settings and the station file agree. The bytes are kept, so "
         "`towerd rebuild` can read them again."),
    Rule("InstrumentDiagnostic", "warning",
         _if_understood(_on_air(m.DIAGNOSTIC.where("effect", "rejected") > 0)), 5 * MINUTE,
         "{instrument} reports {flag}, so its data are rejected",
         "Rain or ice on the path passes by itself. Otherwise look the flag up in its manual."),
    Rule("InstrumentGarbled", "warning",
         _if_understood(_on_duty(m.SKIPPED.increase(3) / m.RECEIVED.increase(3) > 0.001)),
         5 * MINUTE,
         "{value:.1%} of the bytes from {instrument} are unreadable",
         "Check the cable, its shield and earth, and the baud rate."),
    Rule("InstrumentRateWrong", "warning",
         _if_understood(_on_duty(abs(m.RATE / m.EXPECTED_RATE - 1) > 0.2))
         .unless(_SILENT, "instrument"), 5 * MINUTE,
         "The rate of {instrument} is {value:.0%} off",
         "Make its output rate and rate_hz agree, and check that the baud rate can carry it."),
    Rule("RecordsLost", "warning", _on_duty(m.LOST > 0.0005).unless(m.BREAKS > 0, "instrument"), 0,
         "{value:.2%} of the records of {instrument} never arrived",
         "Check the cable and the adapter, and that the baud rate has room to spare."),
    Rule("CaptureLow", "warning", m.DAY_CAPTURE < 0.9, 0,
         "{instrument} gave usable data for only {value:.0%} of the last day",
         "The protocol asks for 90 %. Look for outages and rejected data in `towerd report`."),
    Rule("InstrumentStalled", "info", _on_duty(m.STALLS > 0), 0,
         "{instrument} held records back in the last half-hour",
         "Their times were put right. If it goes on, check its network or processor load."),
    Rule("ProcessRestarted", "info", m.PROCESS_RESTARTS.increase(15) > 0, 0,
         "The process {process} failed and was restarted",
         "If it goes on, read why in `journalctl -u towerd`."),
]

_CLOCKS = [
    Rule("HostClockWrong", "critical", abs(m.HOST_OFFSET) > 1, 5 * MINUTE,
         "The PC's clock is {value:.1f} s off",
         "See `chronyc tracking`, and check the GPS antenna or the link to the time servers."),
    Rule("HostClockBehindData", "critical", _fault("clock_behind"), MINUTE,
         "The PC's clock is behind data that are already recorded",
         "Check the time service and the battery of the PC's clock."),
    Rule("HostClockUnsynchronised", "warning", (m.SYNCHRONISED < 1).unless(abs(m.HOST_OFFSET) > 1),
         15 * MINUTE,
         "Nothing shows that the PC's clock is right",
         "Install chrony and see `chronyc sources`, or list time.ntp_servers."),
    Rule("HostClockStepped", "warning", m.HOST_STEPS.increase(15) > 0, 0,
         "The PC's clock has jumped",
         "No record was lost. Unless it was a leap second, check the clock's battery and "
         "that only chrony sets the time."),
    Rule("RemoteClockWrong", "warning", m.INSTRUMENT_FAULT.where("fault", "remote_clock") > 0,
         5 * MINUTE,
         "The host that reads {instrument} has the wrong time",
         "Point its NTP client at the tower's PC."),
    Rule("InstrumentClockDrifts", "info", _on_duty(abs(m.DRIFT) / 1e-6 > 100), 0,
         "The clock of {instrument} drifts by {value:.0f} ppm",
         "towerd corrects it. If it is new, check the instrument's temperature and time source."),
    Rule("InstrumentClockBroke", "info", _on_duty(m.BREAKS > 0), 0,
         "{instrument} restarted, or its clock jumped, in the last half-hour",
         "towerd fitted each stretch apart. If it goes on, check its power and time source."),
    Rule("ArrivalsBatched", "info", m.DELAY / 1e-3 > 4, 0,
         "Records of {instrument} arrive {value:.0f} ms late, in batches",
         "towerd corrects it. `towerd install` lowers the latency of FTDI adapters."),
]

_HOST = [
    Rule("DiskLow", "warning", _fault("disk_low"), MINUTE,
         "The disk is nearly full",
         "Move old raw files away, or lower data.keep_journal_days."),
    Rule("CopyFailing", "warning", _fault("copy"), HOUR,
         "The second copy cannot be made",
         "Check the other disk or the link to it. towerd catches up by itself."),
    Rule("CopyBehind", "warning", (m.COPY_BACKLOG > 4).unless(_fault("copy")), 2 * HOUR,
         "{value:.0f} raw files have no second copy yet",
         "Check that the link is fast enough for the data."),
    Rule("FluxWorkerFailing", "warning", _fault("worker"), 10 * MINUTE,
         "Fluxes cannot be computed",
         "Read why in `journalctl -u towerd`. Recording goes on, and the fluxes will catch up."),
    Rule("FluxesBehind", "warning", (m.FLUX_BACKLOG > 1).unless(_fault("worker")), HOUR,
         "{value:.0f} half-hours wait for their fluxes",
         "See `journalctl -u towerd`, and whether something else keeps the PC busy."),
    Rule("StationFileRefused", "warning", _fault("station_file"), 0,
         "The edited station file was refused",
         "Mend what `towerd check` finds and reload. Until then your edits have no effect."),
    Rule("DaemonFault", "warning", m.FAULT.without("fault", *_FAULTS_WITH_RULES) > 0, 5 * MINUTE,
         "towerd has a fault ({fault})",
         "`towerd status` and `journalctl -u towerd` say what it is."),
]

_VALVES = [
    Rule("ValveNotAnswering", "critical", m.VALVE_FAULT.where("fault", "relay") > 0, MINUTE,
         "The relay of {valve} does not obey",
         "Check its cable and power, and that the valve is shut: a relay may stay as it was."),
    Rule("ValveOpenTooLong", "critical", m.OPEN_TIME - m.OPEN_LIMIT > 10, 0,
         "{valve} is open past its limit",
         "Run `towerd valve close STATION`. If that fails, cut the solenoid's power."),
    Rule("CylinderLow", "warning", m.VALVE_FAULT.where("fault", "cylinder") > 0, 0,
         "The cylinder behind {valve} is running out",
         "Order a new one. When it is in place, set its `fitted` date in the station file."),
    Rule("ReferenceTestOverdue", "warning", _on_duty(m.TEST_AGE > m.TEST_AGE_LIMIT), HOUR,
         "The reference-gas test of {instrument} is overdue",
         "`towerd status` says what it waits for. `towerd valve test` runs one now."),
]

_VERDICTS: dict[Verdict, tuple[str, Severity, str, str]] = {
    "no_data": ("NoData", "warning", "had no data",
                "Check that the analyser records, and repeat the test."),
    "no_step": ("NoStep", "warning", "saw no reference gas",
                "Check the cylinder's pressure and regulator, and that the solenoid clicks."),
    "no_return": ("NoReturn", "critical", "never returned to ambient air",
                  "The valve is stuck open and spoils every flux. Shut the cylinder."),
    "incomplete_overflow": ("IncompleteOverflow", "warning", "saw air mixed into the reference gas",
                            "Raise the cylinder's flow above the inlet's, and look for a leak."),
    "pressure_disturbance": ("PressureDisturbance", "warning", "disturbed the cell's pressure",
                             "Lower the cylinder's flow, and check that the overflow is free."),
    "noisy": ("Noisy", "warning", "found more noise than the protocol allows",
              "Check the light level or ring-down time and the enclosure's temperature."),
    "lag_drift": ("LagDrift", "warning", "found that the lag has changed",
                  "Check the pump, the filter and the tube."),
    "response_drift": ("ResponseDrift", "warning", "found that the response time has changed",
                       "Check the pump, the filter and the cell's pressure."),
    "implausible_calibration": ("ImplausibleCalibration", "warning", "gave an implausible span",
                                "Check the standards' values and which valve each is behind."),
}

_PROTOCOL = [
    Rule("NoiseHigh", "warning", m.NOISE / m.NOISE_LIMIT > 1, 40 * MINUTE,
         "The noise of {gas} is {value:.1f} times the protocol's limit",
         "Check the analyser's light level or ring-down time and the enclosure's temperature."),
    Rule("RingDownLow", "warning", _on_air(m.RING_DOWN / m.RING_DOWN_NORMAL < 0.8), 5 * MINUTE,
         "The ring-down time of {instrument} is down to {value:.0%} (laser {laser})",
         f"Clean its mirrors and change the filter. {_ACCEPT}"),
    Rule("LightLevelLow", "warning", _on_air(m.LIGHT < 0.5), 5 * MINUTE,
         "The light level of {instrument} is down to {value:.0%}",
         f"Clean its cell's mirrors or realign the beam. {_ACCEPT}"),
    Rule("SignalLow", "warning", _on_air(m.SIGNAL < m.SIGNAL_LIMIT), 15 * MINUTE,
         "The signal strength of {instrument} is {value:.0%}",
         "Clean its windows or mirrors. Dew and rain pass by themselves."),
    Rule("CavityPressureOff", "warning",
         _on_air(abs(m.CAVITY - m.CAVITY_NORMAL) > m.CAVITY_LIMIT), 5 * MINUTE,
         "The cell pressure of {instrument} is {value:.0f} Pa from normal",
         f"If low, change the filter. If high, look for a leak or a weak pump. {_ACCEPT}"),
    Rule("InletFlowOff", "warning",
         _on_air(abs(m.FLOW / m.FLOW_NORMAL - 1) > 0.2).unless(_INLET_OFF, "instrument"),
         5 * MINUTE,
         "The flow at {instrument} is {value:.0%} from normal",
         f"Check the filter, the rain cap and the pump. {_ACCEPT}"),
    Rule("PumpAtLimit", "warning",
         _on_air(m.DIAGNOSTIC.where("flag", "flow_drive_at_maximum") > 0), 5 * MINUTE,
         "The flow module of {instrument} is at full power",
         "Change the inlet filter, and check the tube for ice or a kink."),
    Rule("InletPressureOff", "warning", _on_air(_INLET_OFF), 5 * MINUTE,
         "The inlet pressure at {instrument} is {value:.0%} from normal",
         f"If low, change the inlet filter. If high, look for a leak or a weak pump. {_ACCEPT}"),
    Rule("EnclosureTemperatureUnsteady", "warning", _on_duty(m.ENCLOSURE_RANGE > 2), MINUTE,
         "The temperature around {instrument} moved by {value:.1f} K in half an hour",
         "The protocol allows 2 K. Check the air conditioning and the enclosure's door."),
    Rule("MaintenanceOverdue", "warning", m.TASK_LEFT < 0, 0,
         "The task {task} is overdue for {instrument}",
         "See `towerd log due STATION`. Record it with `towerd log done STATION TASK`."),
    Rule("MaintenanceLeftOpen", "warning", m.MAINTENANCE_TIME / HOUR > 12, 0,
         "Maintenance has been open for {value:.0f} h, and its data are flagged",
         "If the work is over, run `towerd log end STATION --at TIME`."),
]
# fmt: on

_TESTS = [
    Rule(
        f"Reference{name}",
        severity,
        m.TEST_PROBLEM.where("verdict", verdict) > 0,
        0,
        f"The reference-gas test of {{instrument}} {finding}",
        remedy,
    )
    for verdict, (name, severity, finding, remedy) in _VERDICTS.items()
]

RULES = [*_RECORDING, *_CLOCKS, *_HOST, *_VALVES, *_TESTS, *_PROTOCOL]


def _seen_from_afar(text: str) -> Query:
    return Query(text, lambda _: {}, "")


_TOWER_SILENT = Rule(
    "TowerSilent",
    "critical",
    _seen_from_afar('up{job="towerd"} == 0'),
    3 * MINUTE,
    "The tower does not answer",
    "Check the link and the power, and then `systemctl status towerd`.",
)
_RESTARTED = Rule(
    "TowerRestarted",
    "info",
    _seen_from_afar(f"changes({m.START_TIME.name}[1h]) > 0"),
    0,
    "towerd was restarted",
    "Unless someone did so, look for a power cut in `journalctl --list-boots`.",
)
PROMETHEUS_ONLY = [_TOWER_SILENT, _RESTARTED]


def prometheus_rules() -> Iterator[str]:
    """The lines of a rule file. JSON's strings are YAML's too."""
    yield "# Made by daemon/health/rules.py. towerd's status page applies the same rules."
    yield "groups:\n  - name: towerd\n    rules:"
    for rule in [*PROMETHEUS_ONLY, *RULES]:
        yield f"      - alert: {rule.name}"
        yield f"        expr: {rule.condition.text}"
        if rule.for_s:
            yield f"        for: {rule.for_s // MINUTE}m"
        yield f"        labels:\n          severity: {rule.severity}\n        annotations:"
        yield f"          summary: {json.dumps(_templated('{site}: ' + rule.summary))}"
        yield f"          remedy: {json.dumps(rule.remedy)}"


def _templated(summary: str) -> str:
    def field(found: re.Match[str]) -> str:
        name, _, form = found[1].partition(":")
        if name != "value":
            return f"{{{{ $labels.{name} }}}}"
        if form.endswith("%"):
            return "{{ $value | humanizePercentage }}"
        return f"{{{{ $value | printf `%{form}` }}}}"

    return re.sub(r"\{(.*?)\}", field, summary)


if __name__ == "__main__":
    print(*prometheus_rules(), sep="\n")
