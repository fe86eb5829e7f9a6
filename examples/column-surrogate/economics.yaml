# What to optimise, for the rigorous column and for its surrogate alike. The prices are stand-ins.
parameters: {margin: 8 $/kmol, steam: 0.02 $/kWh}
variables: {profit: {unit: $/h}}
equations:
  profit: profit = margin * distillate.flow * distillate.x.1-butene - steam * column.reboiler_duty
optimize:
  maximize: profit
  vary:
    column.reflux_ratio: {min: 8, max: 16}
    distillate.flow: {min: 80 kmol/h, max: 92 kmol/h}
  subject_to: [distillate.x.1-butene >= 0.92]
