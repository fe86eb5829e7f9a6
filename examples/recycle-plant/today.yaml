# The plant as it is now. `flowsheet reconcile --save-state` writes state.yaml.
include: [model.yaml, state.yaml]
