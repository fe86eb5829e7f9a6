# An illustrative plant: the kinetics and the prices are made up.
name: Butane isomerisation
default_units: {temperature: degC}
components: [propane, isobutane, butane, pentane]
thermo: peng-robinson

parameters:
  activity: 1
  product_price: 0.62 $/kg
  feed_price: 0.50 $/kg
  purge_price: 0.40 $/kg
  heat_price: 0.03 $/(kW*h)
variables:
  profit: {unit: $/h}
equations:
  - profit = product_price*product.mass_flow + purge_price*purge.mass_flow - feed_price*feed.mass_flow
      - heat_price*(column.reboiler_duty + heater.duty)

reactions:
  isomerisation:
    equation: butane <=> isobutane
    rate:
      expr: activity*2.5*exp(-6000*(1/T - 1/420))*(p.butane - p.isobutane/exp(980/T - 1.95))
      unit: kmol/(h*m^3)
      using: {T: K, p: bar}

streams:
  feed: {flow: 100 kmol/h, T: 40, P: 12 bar, x: {propane: 0.01, isobutane: 0.14, butane: 0.83, pentane: 0.02}}
units:
  mixer: {type: mixer, in: [feed, recycle], out: charge, P: 12 bar}
  heater: {type: heater, in: charge, out: hot, T: 140}
  reactor: {type: cstr, in: hot, out: effluent, volume: 8 m^3, duty: 0 kW, reactions: [isomerisation]}
  cooler: {type: heater, in: effluent, out: cooled, T: 60}
  column:
    type: column
    stages: 40
    in: {cooled: 20}
    out: {distillate: product, bottoms: bottoms}
    P: 7 bar
    reflux_ratio: 12
  split: {type: splitter, in: bottoms, out: [returned, purge], fraction: {returned: 0.85}}
  pump: {type: pump, in: returned, out: recycle, P: 12 bar, efficiency: 0.7}
specs:
  product.flow: 78 kmol/h

meters:
  FI-100: {of: feed.flow, rel_sigma: 1 %}
  FI-101: {of: charge.flow, rel_sigma: 2 %}
  FI-201: {of: product.flow, rel_sigma: 1 %}
  FI-202: {of: purge.flow, rel_sigma: 2 %}
  FI-203: {of: recycle.flow, rel_sigma: 2 %}
  TI-101: {of: heater.T, sigma: 0.5 K}
  TI-102: {of: effluent.T, sigma: 0.5 K}
  TI-201: {of: column.T.10, sigma: 0.3 K}
  TI-202: {of: column.T.30, sigma: 0.3 K}
  QI-201: {of: column.reboiler_duty, rel_sigma: 2 %}
  AI-101: {of: effluent.x.isobutane, sigma: 0.004}
  AI-201: {of: product.x.butane, sigma: 0.002}
  AI-202: {of: purge.x.isobutane, sigma: 0.004}
reconcile:
  free: [activity, column.reflux_ratio, split.fraction.returned]

optimize:
  maximize: profit
  vary:
    heater.T: {min: 110, max: 170}
    column.reflux_ratio: {min: 4, max: 20}
    product.flow: {min: 50 kmol/h, max: 95 kmol/h}
    split.fraction.returned: {min: 0.5, max: 0.98}
  subject_to:
    - product.x.butane <= 0.05
    - effluent.T <= 170 degC
    - column.reboiler_duty <= 5000 kW
