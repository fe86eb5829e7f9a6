name: Steam network
default_units: {flow: t/h}
units:
  HP: {type: node, in: [boiler1, boiler2], out: [to_turbine, hp_letdown, reformer]}
  turbine: {type: node, in: to_turbine, out: [extraction, exhaust]}
  MP: {type: node, in: [extraction, hp_letdown, waste_heat], out: [reboilers, to_pump, mp_letdown]}
  pump_drive: {type: node, in: to_pump, out: pump_exhaust}
  LP: {type: node, in: [pump_exhaust, mp_letdown], out: [heating, to_deaerator]}
  condensate: {type: node, in: [exhaust, reboilers, heating], out: returned}
  deaerator: {type: node, in: [returned, to_deaerator, makeup], out: feedwater}
  boilers: {type: node, in: feedwater, out: [boiler1, boiler2, waste_heat, blowdown]}
meters:
  FI-101: {of: boiler1.flow, sigma: 0.9}
  FI-102: {of: boiler2.flow, sigma: 0.8}
  FI-103: {of: to_turbine.flow, sigma: 1.0}
  FI-104: {of: hp_letdown.flow, sigma: 0.3}
  FI-105: {of: reformer.flow, sigma: 0.4}
  FI-201: {of: extraction.flow, sigma: 0.7}
  FI-202: {of: exhaust.flow, sigma: 0.4}
  FI-203: {of: waste_heat.flow, sigma: 0.3}
  FI-204: {of: reboilers.flow, sigma: 0.6}
  FI-205: {of: to_pump.flow, sigma: 0.3}
  FI-206: {of: mp_letdown.flow, sigma: 0.3}
  FI-301: {of: heating.flow, sigma: 0.4}
  FI-302: {of: to_deaerator.flow, sigma: 0.3}
  FI-401: {of: returned.flow, sigma: 0.9}
  FI-402: {of: makeup.flow, sigma: 0.3}
  FI-403: {of: feedwater.flow, sigma: 1.2}
  FI-404: {of: blowdown.flow, sigma: 0.2}
reconcile:
  report: [returned.flow / feedwater.flow]
