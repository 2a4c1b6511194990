"""Every metric. Each also has the label `site`, and a released name never changes."""

from towerd.daemon.health.query import Metric

ALL: list[Metric] = []


def _metric(name: str, meaning: str, *labels: str) -> Metric:
    ALL.append(Metric(name, meaning, *labels))
    return ALL[-1]


def _each(name: str, meaning: str, *labels: str) -> Metric:
    return _metric(name, meaning, "instrument", *labels)


# The daemon
BUILD = _metric("build_info", "Always 1", "version")
START_TIME = _metric("start_time_seconds", "When the daemon started")
PROBLEMS = _metric("problems", "Problems that the status page lists", "severity")
PROCESS_UP = _metric("process_up", "1 if the process runs and reports", "process")
PROCESS_RESTARTS = _metric("process_restarts_total", "Times that it failed", "process")
FAULT = _metric("fault", "1 while the daemon has this fault", "fault")

# Instruments
CONNECTED = _each("instrument_connected", "1 if its port is open")
RECORDS = _each("instrument_records_total", "Records decoded")
ERRORS = _each("instrument_errors_total", "Records that could not be decoded")
GAPS = _each("instrument_gaps_total", "Pauses of over 1 s and 3 records")
RECEIVED = _each("instrument_received_bytes_total", "Bytes received")
SKIPPED = _each("instrument_skipped_bytes_total", "Bytes that were part of no record")
DROPPED = _each("instrument_dropped_bytes_total", "Bytes lost while the disk was full")
UNWRITTEN = _each("instrument_unwritten_bytes", "Bytes that wait in memory for the disk")
RATE = _each("instrument_rate_hertz", "Records per second, over the last seconds")
EXPECTED_RATE = _each("instrument_expected_rate_hertz", "The rate in the station file")
AGE = _each("instrument_last_record_age_seconds", "Since its last record, or else the start")
AGE_LIMIT = _each("instrument_silence_limit_seconds", "Longest silence that is normal")
DIAGNOSTIC = _each("instrument_diagnostic", "1 while this flag is set", "flag", "effect")
INSTRUMENT_FAULT = _each("instrument_fault", "1 while it has this fault", "fault")
IN_MAINTENANCE = _each("instrument_in_maintenance", "1 while the logbook says so")
ON_CYLINDER = _each("instrument_on_cylinder", "1 while it sees reference gas or is flushed")

# What they measure, and what is normal
MOLE_FRACTION = _each("mole_fraction_ratio", "Latest reading, in mol/mol", "variable")
SIGNAL = _each("signal_strength_ratio", "Optical signal strength")
SIGNAL_LIMIT = _each("signal_strength_limit_ratio", "Lowest signal strength that is good")
LIGHT = _each("light_level_ratio", "Light on the detector, over its normal level")
RING_DOWN = _each("ring_down_seconds", "Ring-down time", "laser")
RING_DOWN_NORMAL = _each("ring_down_normal_seconds", "That of clean mirrors", "laser")
CAVITY = _each("cavity_pressure_pascals", "Pressure in a laser's cell")
CAVITY_NORMAL = _each("cavity_pressure_normal_pascals", "Its normal value")
CAVITY_LIMIT = _each("cavity_pressure_tolerance_pascals", "How far it may be from that")
FLOW = _each("inlet_flow_cubic_meters_per_second", "Flow through the inlet")
FLOW_NORMAL = _each("inlet_flow_normal_cubic_meters_per_second", "Its normal value")
INLET = _each("inlet_pressure_pascals", "Pressure in the inlet line")
INLET_NORMAL = _each("inlet_pressure_normal_pascals", "Its normal value")
ENCLOSURE = _each("enclosure_temperature_celsius", "Temperature around the analyser")
ENCLOSURE_RANGE = _each("enclosure_temperature_range_celsius", "Its range in the last 30 minutes")

# The last half-hour that was written
PERIOD_END = _metric("period_end_time_seconds", "End of the newest half-hour on disk")
CAPTURE = _each("period_capture_ratio", "Share of that half-hour with usable data")
DAY_CAPTURE = _each("day_capture_ratio", "Share of the last 24 hours with usable data")
LOST = _each("period_lost_ratio", "Share of its records that never arrived")
STALLS = _each("period_stalls", "Times that it held records back")
BREAKS = _each("period_clock_breaks", "Restarts of its count and steps of its clock")
DELAY = _each("period_arrival_delay_seconds", "Median delay beyond the quickest arrival")
DRIFT = _each("clock_drift_ratio", "How much faster its clock runs than the host's")
OFFSET = _each("clock_offset_seconds", "Its clock minus the host's")

# The host
SYNCHRONISED = _metric("host_clock_synchronised", "1 if it is shown to be within 1 s of UTC")
HOST_OFFSET = _metric("host_clock_offset_seconds", "The host's clock minus UTC")
HOST_ERROR = _metric("host_clock_error_seconds", "The most that it may be off")
HOST_STEPS = _metric("host_clock_steps_total", "Steps of the host's clock")
DISK_FREE = _metric("disk_free_bytes", "Free space for data")
DISK_SIZE = _metric("disk_size_bytes", "Size of that disk")
DISK_LEFT = _metric("disk_time_left_seconds", "Until raw files fill it")
COPY_BACKLOG = _metric("copy_backlog_files", "Raw files without a second copy")
FLUX_BACKLOG = _metric("processing_backlog_files", "Raw files of ten days without fluxes")

# Valves and reference gas
VALVE_OPEN = _metric("valve_open", "1 if open, 0 if closed; absent if unknown", "valve")
OPEN_TIME = _metric("valve_open_seconds", "How long a cylinder's valve has been open", "valve")
OPEN_LIMIT = _metric("valve_open_limit_seconds", "How long it may be", "valve")
VALVE_FAULT = _metric("valve_fault", "1 while it has this fault", "valve", "fault")
CYLINDER_LEFT = _metric("cylinder_time_left_seconds", "Until it is forecast to be empty", "valve")
TEST_AGE = _each("reference_age_seconds", "Since its last test, or else since it entered service")
TEST_AGE_LIMIT = _each("reference_age_limit_seconds", "Longest wait that the schedule explains")
TEST_PASSED = _each("reference_passed", "1 if its last test passed")
TEST_PROBLEM = _each("reference_problem", "1 if the last test for this found it", "verdict")
TEST_LAG = _each("reference_lag_seconds", "Transport lag in the last good test")
TEST_RESPONSE = _each("reference_response_time_seconds", "Response time in the last good test")
TEST_NOISE = _each("reference_noise_ratio", "Noise of one sample in a test, in mol/mol", "gas")

# Fluxes
FLUX_END = _metric("flux_end_time_seconds", "End of the newest half-hour with fluxes")
HEAT_FLUX = _metric("heat_flux_watts_per_square_meter", "Latest H and LE", "flux")
GAS_FLUX = _metric("gas_flux_moles_per_square_meter_second", "Latest FC, FCH4 and FN2O", "flux")
USTAR = _metric("friction_velocity_meters_per_second", "Latest u*")
FLUX_FLAG = _metric("flux_quality_flag", "0 good, 1 fair, 2 poor", "flux")
NOISE = _metric("noise_ratio", "Noise in the latest half-hour, in mol/mol at 10 Hz", "gas")
NOISE_LIMIT = _metric("noise_limit_ratio", "The protocol's limit for it", "gas")

# The logbook
MAINTENANCE_TIME = _metric("maintenance_open_seconds", "How long maintenance has been open")
TASK_LEFT = _each("task_time_left_seconds", "Until the task is due; negative if overdue", "task")
