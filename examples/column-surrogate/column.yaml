# The rigorous column: 140 stages and nine components.
name: C4 splitter
components: [1-butene, trans-2-butene, cis-2-butene, isobutene, butane, isobutane, propane, neopentane, diethyl ether]
thermo: {model: peng-robinson, kij: 0}
streams:
  feed:
    mass_flow: 10000 kg/h
    T: 61.8 degC
    P: 9 atm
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
