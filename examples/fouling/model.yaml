name: Fouling of a product cooler
default_units: {time: day, temperature: degC, mass_flow: t/h}
components: [toluene, water]
thermo: ideal

streams:
  product: {mass_flow: 20, T: 95, P: 4 bar, x: {toluene: 1}}
  water: {mass_flow: 18, T: 22, P: 3 bar, x: {water: 1}}
units:
  E-101: {type: heat_exchanger, in: {hot: product, cold: water}, out: {hot: cooled, cold: return}}

parameters:
  area: 30 m^2
  U_clean: 650 W/(m^2*K)
  growth: 0 m^2*K/(kW*day)     # nobody knows how fast it fouls, so this is tracked too
variables:
  fouling: {unit: m^2*K/kW, initial: 0, min: 0}
equations:
  resistance: area/E-101.UA = 1/U_clean + fouling
  growth: der(fouling) = growth

meters:
  FI-1: {of: product.mass_flow, rel_sigma: 1.5 %}
  FI-2: {of: water.mass_flow, rel_sigma: 1.5 %}
  TI-1: {of: product.T, sigma: 0.3}
  TI-2: {of: cooled.T, sigma: 0.3}
  TI-3: {of: water.T, sigma: 0.3}
  TI-4: {of: return.T, sigma: 0.3}

reconcile:
  prior: {fouling: 0.05, growth: 0.02 m^2*K/(kW*day)}
  process_noise: {fouling: 0.001, growth: 0.0005 m^2*K/(kW*day)}
