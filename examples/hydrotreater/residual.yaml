# The thesis's hybrid: a network of the ten inputs corrects the output.
include: [reactor.yaml]
surrogates:
  correction:
    learn: {factor: 1}
    log: [factor]
    inputs: {F_oil: m3/h, F_H2: kmol/h, Q1: kmol/h, Q2: kmol/h, Q3: kmol/h, P1: bar, P2: bar, T_H2: degC, T_in: degC, S_in: ppm}
    recent: 30
meters:
  S_out: {of: "S_out * correction(F_oil, F_H2, Q1, Q2, Q3, P1, P2, T_H2, T_in, S_in)", unit: ppm, rel_sigma: 4 %}
backtest: {first: 15 %, ahead: 30}
