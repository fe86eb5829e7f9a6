# A network replaces a term: the activity and the inhibition by H2S in the sulfur's rate law, at every point of the beds.
include: [reactor.yaml]
surrogates:
  sites: {learn: {share: 0.5}, inputs: {age: d, s_H2S: kmol/m^3}, log: [share], recent: 30}
profiles:
  bed1:
    definitions:
      r1: rhoB*eta * k1 * (s_S/c0) * (s_H2/c0)^0.45 * sites(time, s_H2S)
meters:
  S_out: {rel_sigma: 4 %}
backtest: {first: 15 %, ahead: 30}
