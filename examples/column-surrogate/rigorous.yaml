include: [column.yaml, economics.yaml]
units: {column: {reflux_ratio: 12}}
streams: {distillate: {flow: 86 kmol/h}}
