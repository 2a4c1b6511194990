# Made by daemon/health/rules.py. towerd's status page applies the same rules.
groups:
  - name: towerd
    rules:
      - alert: TowerSilent
        expr: up{job="towerd"} == 0
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The tower does not answer"
          remedy: "Check the link and the power, and then `systemctl status towerd`."
      - alert: TowerRestarted
        expr: changes(towerd_start_time_seconds[1h]) > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.site }}: towerd was restarted"
          remedy: "Unless someone did so, look for a power cut in `journalctl --list-boots`."
      - alert: ProcessDown
        expr: towerd_process_up < 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The process {{ $labels.process }} is not working"
          remedy: "Read why in `journalctl -u towerd`. towerd keeps restarting it."
      - alert: JournalNotWritten
        expr: towerd_instrument_fault{fault="journal"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The bytes of {{ $labels.instrument }} cannot be saved"
          remedy: "Free disk space or mend the disk now. Once the memory buffer is full, data are lost."
      - alert: RawFileNotWritten
        expr: towerd_fault{fault="seal"} > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: A raw file cannot be written"
          remedy: "Free disk space or mend the disk. towerd then catches up from its journals."
      - alert: InstrumentUnplugged
        expr: towerd_instrument_connected < 1 unless on(site, instrument) towerd_instrument_in_maintenance > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} is not connected"
          remedy: "Check its cable, adapter and power, and its port in the station file. towerd reconnects by itself."
      - alert: InstrumentSilent
        expr: towerd_instrument_last_record_age_seconds > towerd_instrument_silence_limit_seconds unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_connected < 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} has sent no record for {{ $value | printf `%.0f` }} s"
          remedy: "Check that it is on and measuring, and that its baud rate is the station file's. If it is, cycle its power."
      - alert: InstrumentMisread
        expr: towerd_instrument_fault{fault!~"port|journal|remote_clock"} > 0 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} does not send what the station file says ({{ $labels.fault }})"
          remedy: "Make its output settings and the station file agree. The bytes are kept, so `towerd rebuild` can read them again."
      - alert: InstrumentDiagnostic
        expr: towerd_instrument_diagnostic{effect="rejected"} > 0 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0 unless on(site, instrument) towerd_instrument_fault > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} reports {{ $labels.flag }}, so its data are rejected"
          remedy: "Rain or ice on the path passes by itself. Otherwise look the flag up in its manual."
      - alert: InstrumentGarbled
        expr: increase(towerd_instrument_skipped_bytes_total[3m]) / increase(towerd_instrument_received_bytes_total[3m]) > 0.001 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_fault > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: {{ $value | humanizePercentage }} of the bytes from {{ $labels.instrument }} are unreadable"
          remedy: "Check the cable, its shield and earth, and the baud rate."
      - alert: InstrumentRateWrong
        expr: abs((towerd_instrument_rate_hertz / towerd_instrument_expected_rate_hertz) - 1) > 0.2 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_fault > 0 unless on(site, instrument) towerd_instrument_last_record_age_seconds > towerd_instrument_silence_limit_seconds
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The rate of {{ $labels.instrument }} is {{ $value | humanizePercentage }} off"
          remedy: "Make its output rate and rate_hz agree, and check that the baud rate can carry it."
      - alert: RecordsLost
        expr: towerd_period_lost_ratio > 0.0005 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_period_clock_breaks > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: {{ $value | humanizePercentage }} of the records of {{ $labels.instrument }} never arrived"
          remedy: "Check the cable and the adapter, and that the baud rate has room to spare."
      - alert: CaptureLow
        expr: towerd_day_capture_ratio < 0.9
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} gave usable data for only {{ $value | humanizePercentage }} of the last day"
          remedy: "The protocol asks for 90 %. Look for outages and rejected data in `towerd report`."
      - alert: InstrumentStalled
        expr: towerd_period_stalls > 0 unless on(site, instrument) towerd_instrument_in_maintenance > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} held records back in the last half-hour"
          remedy: "Their times were put right. If it goes on, check its network or processor load."
      - alert: ProcessRestarted
        expr: increase(towerd_process_restarts_total[15m]) > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.site }}: The process {{ $labels.process }} failed and was restarted"
          remedy: "If it goes on, read why in `journalctl -u towerd`."
      - alert: HostClockWrong
        expr: abs(towerd_host_clock_offset_seconds) > 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The PC's clock is {{ $value | printf `%.1f` }} s off"
          remedy: "See `chronyc tracking`, and check the GPS antenna or the link to the time servers."
      - alert: HostClockBehindData
        expr: towerd_fault{fault="clock_behind"} > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The PC's clock is behind data that are already recorded"
          remedy: "Check the time service and the battery of the PC's clock."
      - alert: HostClockUnsynchronised
        expr: towerd_host_clock_synchronised < 1 unless on(site) abs(towerd_host_clock_offset_seconds) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: Nothing shows that the PC's clock is right"
          remedy: "Install chrony and see `chronyc sources`, or list time.ntp_servers."
      - alert: HostClockStepped
        expr: increase(towerd_host_clock_steps_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The PC's clock has jumped"
          remedy: "No record was lost. Unless it was a leap second, check the clock's battery and that only chrony sets the time."
      - alert: RemoteClockWrong
        expr: towerd_instrument_fault{fault="remote_clock"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The host that reads {{ $labels.instrument }} has the wrong time"
          remedy: "Point its NTP client at the tower's PC."
      - alert: InstrumentClockDrifts
        expr: abs(towerd_clock_drift_ratio) / 1e-06 > 100 unless on(site, instrument) towerd_instrument_in_maintenance > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.site }}: The clock of {{ $labels.instrument }} drifts by {{ $value | printf `%.0f` }} ppm"
          remedy: "towerd corrects it. If it is new, check the instrument's temperature and time source."
      - alert: InstrumentClockBroke
        expr: towerd_period_clock_breaks > 0 unless on(site, instrument) towerd_instrument_in_maintenance > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.instrument }} restarted, or its clock jumped, in the last half-hour"
          remedy: "towerd fitted each stretch apart. If it goes on, check its power and time source."
      - alert: ArrivalsBatched
        expr: towerd_period_arrival_delay_seconds / 0.001 > 4
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.site }}: Records of {{ $labels.instrument }} arrive {{ $value | printf `%.0f` }} ms late, in batches"
          remedy: "towerd corrects it. `towerd install` lowers the latency of FTDI adapters."
      - alert: DiskLow
        expr: towerd_fault{fault="disk_low"} > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The disk is nearly full"
          remedy: "Move old raw files away, or lower data.keep_journal_days."
      - alert: CopyFailing
        expr: towerd_fault{fault="copy"} > 0
        for: 60m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The second copy cannot be made"
          remedy: "Check the other disk or the link to it. towerd catches up by itself."
      - alert: CopyBehind
        expr: towerd_copy_backlog_files > 4 unless on(site) towerd_fault{fault="copy"} > 0
        for: 120m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: {{ $value | printf `%.0f` }} raw files have no second copy yet"
          remedy: "Check that the link is fast enough for the data."
      - alert: FluxWorkerFailing
        expr: towerd_fault{fault="worker"} > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: Fluxes cannot be computed"
          remedy: "Read why in `journalctl -u towerd`. Recording goes on, and the fluxes will catch up."
      - alert: FluxesBehind
        expr: towerd_processing_backlog_files > 1 unless on(site) towerd_fault{fault="worker"} > 0
        for: 60m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: {{ $value | printf `%.0f` }} half-hours wait for their fluxes"
          remedy: "See `journalctl -u towerd`, and whether something else keeps the PC busy."
      - alert: StationFileRefused
        expr: towerd_fault{fault="station_file"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The edited station file was refused"
          remedy: "Mend what `towerd check` finds and reload. Until then your edits have no effect."
      - alert: DaemonFault
        expr: towerd_fault{fault!~"seal|clock_behind|disk_low|copy|station_file|worker"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: towerd has a fault ({{ $labels.fault }})"
          remedy: "`towerd status` and `journalctl -u towerd` say what it is."
      - alert: ValveNotAnswering
        expr: towerd_valve_fault{fault="relay"} > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The relay of {{ $labels.valve }} does not obey"
          remedy: "Check its cable and power, and that the valve is shut: a relay may stay as it was."
      - alert: ValveOpenTooLong
        expr: towerd_valve_open_seconds - towerd_valve_open_limit_seconds > 10
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.valve }} is open past its limit"
          remedy: "Run `towerd valve close STATION`. If that fails, cut the solenoid's power."
      - alert: CylinderLow
        expr: towerd_valve_fault{fault="cylinder"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The cylinder behind {{ $labels.valve }} is running out"
          remedy: "Order a new one. When it is in place, set its `fitted` date in the station file."
      - alert: ReferenceTestOverdue
        expr: towerd_reference_age_seconds > towerd_reference_age_limit_seconds unless on(site, instrument) towerd_instrument_in_maintenance > 0
        for: 60m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} is overdue"
          remedy: "`towerd status` says what it waits for. `towerd valve test` runs one now."
      - alert: ReferenceNoData
        expr: towerd_reference_problem{verdict="no_data"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} had no data"
          remedy: "Check that the analyser records, and repeat the test."
      - alert: ReferenceNoStep
        expr: towerd_reference_problem{verdict="no_step"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} saw no reference gas"
          remedy: "Check the cylinder's pressure and regulator, and that the solenoid clicks."
      - alert: ReferenceNoReturn
        expr: towerd_reference_problem{verdict="no_return"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} never returned to ambient air"
          remedy: "The valve is stuck open and spoils every flux. Shut the cylinder."
      - alert: ReferenceIncompleteOverflow
        expr: towerd_reference_problem{verdict="incomplete_overflow"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} saw air mixed into the reference gas"
          remedy: "Raise the cylinder's flow above the inlet's, and look for a leak."
      - alert: ReferencePressureDisturbance
        expr: towerd_reference_problem{verdict="pressure_disturbance"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} disturbed the cell's pressure"
          remedy: "Lower the cylinder's flow, and check that the overflow is free."
      - alert: ReferenceNoisy
        expr: towerd_reference_problem{verdict="noisy"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} found more noise than the protocol allows"
          remedy: "Check the light level or ring-down time and the enclosure's temperature."
      - alert: ReferenceLagDrift
        expr: towerd_reference_problem{verdict="lag_drift"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} found that the lag has changed"
          remedy: "Check the pump, the filter and the tube."
      - alert: ReferenceResponseDrift
        expr: towerd_reference_problem{verdict="response_drift"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} found that the response time has changed"
          remedy: "Check the pump, the filter and the cell's pressure."
      - alert: ReferenceImplausibleCalibration
        expr: towerd_reference_problem{verdict="implausible_calibration"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The reference-gas test of {{ $labels.instrument }} gave an implausible span"
          remedy: "Check the standards' values and which valve each is behind."
      - alert: NoiseHigh
        expr: towerd_noise_ratio / towerd_noise_limit_ratio > 1
        for: 40m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The noise of {{ $labels.gas }} is {{ $value | printf `%.1f` }} times the protocol's limit"
          remedy: "Check the analyser's light level or ring-down time and the enclosure's temperature."
      - alert: RingDownLow
        expr: towerd_ring_down_seconds / towerd_ring_down_normal_seconds < 0.8 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The ring-down time of {{ $labels.instrument }} is down to {{ $value | humanizePercentage }} (laser {{ $labels.laser }})"
          remedy: "Clean its mirrors and change the filter. If the new value is right, run `towerd log done STATION normal-values`."
      - alert: LightLevelLow
        expr: towerd_light_level_ratio < 0.5 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The light level of {{ $labels.instrument }} is down to {{ $value | humanizePercentage }}"
          remedy: "Clean its cell's mirrors or realign the beam. If the new value is right, run `towerd log done STATION normal-values`."
      - alert: SignalLow
        expr: towerd_signal_strength_ratio < towerd_signal_strength_limit_ratio unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The signal strength of {{ $labels.instrument }} is {{ $value | humanizePercentage }}"
          remedy: "Clean its windows or mirrors. Dew and rain pass by themselves."
      - alert: CavityPressureOff
        expr: abs(towerd_cavity_pressure_pascals - towerd_cavity_pressure_normal_pascals) > towerd_cavity_pressure_tolerance_pascals unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The cell pressure of {{ $labels.instrument }} is {{ $value | printf `%.0f` }} Pa from normal"
          remedy: "If low, change the filter. If high, look for a leak or a weak pump. If the new value is right, run `towerd log done STATION normal-values`."
      - alert: InletFlowOff
        expr: abs((towerd_inlet_flow_cubic_meters_per_second / towerd_inlet_flow_normal_cubic_meters_per_second) - 1) > 0.2 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0 unless on(site, instrument) abs((towerd_inlet_pressure_pascals / towerd_inlet_pressure_normal_pascals) - 1) > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The flow at {{ $labels.instrument }} is {{ $value | humanizePercentage }} from normal"
          remedy: "Check the filter, the rain cap and the pump. If the new value is right, run `towerd log done STATION normal-values`."
      - alert: PumpAtLimit
        expr: towerd_instrument_diagnostic{flag="flow_drive_at_maximum"} > 0 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The flow module of {{ $labels.instrument }} is at full power"
          remedy: "Change the inlet filter, and check the tube for ice or a kink."
      - alert: InletPressureOff
        expr: abs((towerd_inlet_pressure_pascals / towerd_inlet_pressure_normal_pascals) - 1) > 0.1 unless on(site, instrument) towerd_instrument_in_maintenance > 0 unless on(site, instrument) towerd_instrument_on_cylinder > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The inlet pressure at {{ $labels.instrument }} is {{ $value | humanizePercentage }} from normal"
          remedy: "If low, change the inlet filter. If high, look for a leak or a weak pump. If the new value is right, run `towerd log done STATION normal-values`."
      - alert: EnclosureTemperatureUnsteady
        expr: towerd_enclosure_temperature_range_celsius > 2 unless on(site, instrument) towerd_instrument_in_maintenance > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The temperature around {{ $labels.instrument }} moved by {{ $value | printf `%.1f` }} K in half an hour"
          remedy: "The protocol allows 2 K. Check the air conditioning and the enclosure's door."
      - alert: MaintenanceOverdue
        expr: towerd_task_time_left_seconds < 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: The task {{ $labels.task }} is overdue for {{ $labels.instrument }}"
          remedy: "See `towerd log due STATION`. Record it with `towerd log done STATION TASK`."
      - alert: MaintenanceLeftOpen
        expr: towerd_maintenance_open_seconds / 3600 > 12
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.site }}: Maintenance has been open for {{ $value | printf `%.0f` }} h, and its data are flagged"
          remedy: "If the work is over, run `towerd log end STATION --at TIME`."
