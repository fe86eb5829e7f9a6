name: C4 splitter
# After Lunelli (2015). Tray n is stage n + 1, since the condenser is stage 1.
components: [1-butene, trans-2-butene, cis-2-butene, isobutene, butane, isobutane, propane, neopentane, diethyl ether]
thermo: {model: peng-robinson, kij: 0}

streams:
  feed:
    mass_flow: 10000 kg/h
    T: 61.8 degC
    P: 9 atm  # keeps the feed liquid
    x: {1-butene: 0.499, trans-2-butene: 0.184, cis-2-butene: 0.1057, isobutene: 0.0009, butane: 0.167, isobutane: 0.0363, propane: 0.0015, neopentane: 0.0032, diethyl ether: 0.0024}
  distillate: {flow: 92 kmol/h}
  vent: {flow: 1.92 kmol/h}

units:
  column:
    type: column
    stages: 140
    in: {feed: 101}
    out: {distillate: distillate, vapor: vent, bottoms: bottoms}
    P_condenser: 7.35 atm
    P_top: 7.75 atm
    P_bottom: 8.05 atm
    reflux_ratio: 20.8

meters:
  FI-01: {of: feed.mass_flow, unit: kg/h, value: 10000, rel_sigma: 2.5 %}
  FI-02: {of: distillate.mass_flow, unit: kg/h, value: 5118, rel_sigma: 2.5 %}
  FI-03: {of: vent.mass_flow, unit: kg/h, value: 110, rel_sigma: 2.5 %}
  FI-04: {of: bottoms.mass_flow, unit: kg/h, value: 4720, rel_sigma: 2.5 %}
  PI-01: {of: column.P_condenser, unit: kgf/cm^2, value: 7.6, rel_sigma: 2.5 %}
  PI-02: {of: column.P_top, unit: kgf/cm^2, value: 8.0, rel_sigma: 2.5 %}
  PI-03: {of: column.P_bottom, unit: kgf/cm^2, value: 8.3, rel_sigma: 2.5 %}
  TI-01: {of: column.T.1, unit: degC, value: 59.3, rel_sigma: 2.5 %}
  TI-40: {of: column.T.41, unit: degC, value: 61.7, rel_sigma: 2.5 %}
  TI-80: {of: column.T.81, unit: degC, value: 64.14, rel_sigma: 2.5 %}
  TI-89: {of: column.T.90, unit: degC, value: 65.9, rel_sigma: 2.5 %}
  TI-99: {of: column.T.140, unit: degC, value: 69.4, rel_sigma: 2.5 %}
  AI-01: {of: bottoms.x.1-butene, value: 0.0237, rel_sigma: 2.5 %}
  AI-02: {of: bottoms.x.trans-2-butene, value: 0.4005, rel_sigma: 2.5 %}
  AI-03: {of: bottoms.x.cis-2-butene, value: 0.2277, rel_sigma: 2.5 %}
  AI-04: {of: bottoms.x.butane, value: 0.3394, rel_sigma: 2.5 %}

reconcile:
  free: [distillate.flow, vent.flow]  # the meters read mass flows, so they do not free these
