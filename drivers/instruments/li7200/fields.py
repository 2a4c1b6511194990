"""The analyser's fields, by their labels on the wire and their headings in its files."""

from towerd.drivers.decoding.columns import Column, celsius, foreign, mole_fraction, plain_name

_FIELDS: list[tuple[str, str, Column]] = [
    ("Ndx", "Sequence Number", Column("sequence_number")),
    ("DiagVal", "Diagnostic Value", Column("diagnostic")),
    ("DiagVal2", "Diagnostic Value 2", Column("diagnostic_2")),
    ("CO2Raw", "CO2 Absorptance", Column("co2_absorptance")),
    ("H2ORaw", "H2O Absorptance", Column("h2o_absorptance")),
    ("CO2D", "CO2 (mmol/m^3)", Column("co2_density")),
    ("H2OD", "H2O (mmol/m^3)", Column("h2o_density")),
    ("CO2MG", "CO2 (mg/m^3)", Column("co2_mass_density", "mg m-3")),
    ("H2OG", "H2O (g/m^3)", Column("h2o_mass_density", "g m-3")),
    ("CO2MF", "CO2 (umol/mol)", Column("co2")),
    ("H2OMF", "H2O (mmol/mol)", Column("h2o")),
    ("CO2MFd", "CO2 dry(umol/mol)", Column("co2_dry")),
    ("H2OMFd", "H2O dry(mmol/mol)", Column("h2o_dry")),
    ("DewPt", "Dew Point (C)", celsius("t_dew")),
    ("Temp", "Block Temperature (C)", celsius("t_block")),
    ("AvgTemp", "Cell Temperature (C)", celsius("t_cell")),
    ("TempIn", "Temperature In (C)", celsius("t_cell_in")),
    ("TempOut", "Temperature Out (C)", celsius("t_cell_out")),
    ("", "Temperature (C)", celsius("t_air")),
    ("Pres", "Total Pressure (kPa)", Column("p_cell")),
    ("APres", "Box Pressure (kPa)", Column("p_air")),
    ("", "Pressure (kPa)", Column("p_air")),
    ("DPres", "Head Pressure (kPa)", Column("p_head", "kPa")),
    ("AvgSS", "Average Signal Strength", Column("signal_strength")),
    ("CO2SS", "CO2 Signal Strength", Column("co2_signal_strength", "%")),
    ("H2OSS", "H2O Signal Strength", Column("h2o_signal_strength", "%")),
    ("DeltaSS", "Delta Signal Strength", Column("delta_signal_strength", "%")),
    ("CO2AW", "CO2 Sample", Column("co2_sample")),
    ("CO2AWO", "CO2 Reference", Column("co2_reference")),
    ("H2OAW", "H2O Sample", Column("h2o_sample")),
    ("H2OAWO", "H2O Reference", Column("h2o_reference")),
    ("Cooler", "Cooler Voltage (V)", Column("cooler", "V")),
    ("ChopperCooler", "Chopper Cooler Voltage (V)", Column("chopper_cooler", "V")),
    ("SFVin", "Vin SmartFlux (V)", Column("smartflux_supply", "V")),
    ("DSIVin", "Vin DSI (V)", Column("dsi_supply", "V")),
    ("HTCPower", "HIT Power (W)", Column("tube_heater_power", "W")),
    ("HTCVin", "Vin HIT (V)", Column("tube_heater_supply", "V")),
    ("MeasFlowRate", "Flow Rate (slpm)", Column("flow_standard")),
    ("VolFlowRate", "Flow Rate (lpm)", Column("flow")),
    ("FlowPressure", "Flow Pressure (kPa)", Column("flow_pressure", "kPa")),
    ("FlowPower", "Flow Power (V)", Column("flow_power", "V")),
    ("FlowDrive", "Flow Drive (%)", Column("flow_drive", "%")),
    ("Aux", "", Column("aux_1")),
    ("Aux2", "", Column("aux_2")),
    ("Aux3", "", Column("aux_3")),
    ("Aux4", "", Column("aux_4")),
    # What a SmartFlux merges in from an LI-7700 and a sonic.
    ("CH4", "CH4 (umol/mol)", mole_fraction("ch4", 1e-6)),
    ("CH4D", "CH4 (mmol/m^3)", Column("ch4_density")),
    ("TEMP", "CH4 Temperature", celsius("ch4_temperature")),
    ("PRESSURE", "CH4 Pressure", Column("ch4_pressure", "kPa")),
    ("RSSI", "CH4 Signal Strength", Column("ch4_signal_strength", "%")),
    ("DIAG", "CH4 Diagnostic Value", Column("ch4_diagnostic")),
    ("DROPRATE", "CH4 Drop Rate (%)", Column("ch4_drop_rate", "%")),
    ("U", "U (m/s)", Column("u")),
    ("V", "V (m/s)", Column("v")),
    ("W", "W (m/s)", Column("w")),
    ("TS", "T (C)", celsius("t_sonic")),
    ("SOS", "SOS (m/s)", Column("speed_of_sound", "m s-1")),
    ("AnemDiag", "Anemometer Diagnostics", Column("anemometer_diagnostic")),
]
BY_LABEL = {label: column for label, _, column in _FIELDS if label}
TIME_LABELS = ("Seconds", "Nanoseconds", "Date", "Time")

_BY_HEADING = {plain_name(heading): column for _, heading, column in _FIELDS if heading}


def by_heading(heading: str) -> Column | None:
    if heading in (*TIME_LABELS, "CHK", "---"):
        return None
    name = plain_name(heading)
    return _BY_HEADING.get(name) or foreign(name)
