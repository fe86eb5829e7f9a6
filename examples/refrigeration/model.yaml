name: Propane refrigeration
default_units: {temperature: degC}
components: [propane]
thermo: peng-robinson

# Nothing enters or leaves the loop, so one stream says what it is charged with.
streams:
  suction: {x: {propane: 1}}
units:
  evaporator: {type: heater, in: cold, out: suction, duty: 100 kW, T: -20, vapor_fraction: 1}
  compressor: {type: compressor, in: suction, out: discharge, efficiency: 0.75}
  condenser: {type: heater, in: discharge, out: liquid, T: 35, vapor_fraction: 0}
  valve: {type: valve, in: liquid, out: cold}

variables: [COP]
equations:
  - COP * compressor.power = evaporator.duty
