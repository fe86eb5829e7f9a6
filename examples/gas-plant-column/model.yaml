name: Gas-plant column
# After Lunelli (2015), at the flows and the reflux ratio that the study reconciles to.
components: [ethane, propane, butane, isobutane, pentane, isopentane, hexane, heptane, octane, nonane, decane]
thermo: {model: peng-robinson, kij: 0}

streams:
  feed:
    flow: 182.31 kmol/h
    T: 455.22 K
    P: 11.09 atm
    x: {ethane: 0.0021, propane: 0.1935, butane: 0.0604, isobutane: 0.0768, pentane: 0.0116, isopentane: 0.0201, hexane: 0.0172, heptane: 0.0808, octane: 0.2233, nonane: 0.1694, decane: 0.1448}
  distillate: {flow: 66.6 kmol/h}

units:
  column:
    type: column
    stages: 12
    in: {feed: 6}
    out: {distillate: distillate, bottoms: bottoms}
    P: 11.09 atm
    reflux_ratio: 1.69
    subcooling: free  # the reflux temperature is given in its place
    T: {1: 305 K}

# Synthetic readings: the study simulated them and added errors.
meters:
  FI-1: {of: feed.flow, value: 194.10, sigma: 3.68 kmol/h, unit: kmol/h}
  FI-2: {of: distillate.flow, value: 66.80, sigma: 1.40 kmol/h, unit: kmol/h}
  FI-3: {of: bottoms.flow, value: 108.24, sigma: 2.28 kmol/h, unit: kmol/h}
  TI-01: {of: column.T.1, value: 305.00, sigma: 0.75 K, unit: K}
  TI-02: {of: column.T.2, value: 368.85, sigma: 0.75 K, unit: K}
  TI-03: {of: column.T.3, value: 386.23, sigma: 0.75 K, unit: K}
  TI-04: {of: column.T.4, value: 402.94, sigma: 0.75 K, unit: K}
  TI-05: {of: column.T.5, value: 416.98, sigma: 0.75 K, unit: K}
  TI-06: {of: column.T.6, value: 455.22, sigma: 0.75 K, unit: K}
  TI-07: {of: column.T.7, value: 480.48, sigma: 0.75 K, unit: K}
  TI-08: {of: column.T.8, value: 487.83, sigma: 0.75 K, unit: K}
  TI-09: {of: column.T.9, value: 492.85, sigma: 0.75 K, unit: K}
  TI-10: {of: column.T.10, value: 497.19, sigma: 0.75 K, unit: K}
  TI-11: {of: column.T.11, value: 504.55, sigma: 0.75 K, unit: K}
  TI-12: {of: column.T.12, value: 525.00, sigma: 0.75 K, unit: K}

reconcile:
  free: [column.reflux_ratio]
