# A network in place of the column. The variables keep the column's names, so the same economics apply.
name: C4 splitter, by its surrogate
include: [economics.yaml]
surrogates: {splitter: splitter.json}
parameters: {column.reflux_ratio: 12, distillate.flow: 86 kmol/h}
variables: {distillate.x.1-butene: {}, column.reboiler_duty: {unit: kW}}
equations:
  purity: distillate.x.1-butene = splitter.distillate.x.1-butene(column.reflux_ratio, distillate.flow)
  duty: column.reboiler_duty = splitter.column.reboiler_duty(column.reflux_ratio, distillate.flow)
