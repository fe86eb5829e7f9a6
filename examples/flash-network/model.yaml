# The biphenyl plant's flash drum with its material balances alone: no thermodynamics ties the meters together.
name: Flash drum
components: [benzene, biphenyl, hydrogen, m-terphenyl]
thermo: none
default_units: {flow: kmol/h}
units:
  drum: {type: node, in: feed, out: [liquid, vapor]}
variables:
  T: {unit: K}
  P: {unit: bar}
meters:
  FI-102: {of: feed.flow, rel_sigma: 5 %}
  AI-102A: {of: feed.x.benzene, rel_sigma: 1.5 %}
  AI-102B: {of: feed.x.biphenyl, rel_sigma: 1.5 %}
  AI-102C: {of: feed.x.hydrogen, rel_sigma: 1.5 %}
  AI-102D: {of: feed.x.m-terphenyl, rel_sigma: 1.5 %}
  FI-103: {of: liquid.flow, rel_sigma: 5 %}
  AI-103A: {of: liquid.x.benzene, rel_sigma: 1.5 %}
  AI-103B: {of: liquid.x.biphenyl, rel_sigma: 1.5 %}
  AI-103C: {of: liquid.x.hydrogen, rel_sigma: 1.5 %}
  AI-103D: {of: liquid.x.m-terphenyl, rel_sigma: 1.5 %}
  FI-104: {of: vapor.flow, rel_sigma: 5 %}
  AI-104A: {of: vapor.x.benzene, rel_sigma: 1.5 %}
  AI-104B: {of: vapor.x.biphenyl, rel_sigma: 1.5 %}
  AI-104C: {of: vapor.x.hydrogen, rel_sigma: 1.5 %}
  AI-104D: {of: vapor.x.m-terphenyl, rel_sigma: 1.5 %}
  TI-301: {of: T, rel_sigma: 1 %}
  PI-301: {of: P, rel_sigma: 3 %}
