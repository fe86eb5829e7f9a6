include: [controllers.yaml]
name: Semi-batch reactor, a litre of cold water
parameters: {us: 2.411226}
variables: {T: {initial: 85}, V: {initial: 7}, Tj: {initial: 85}, a: {initial: 0.08}}
control:
  until: 1500
  events:
    - {at: 100, set: {p: 0.1}}
    - {at: 110, set: {p: 0}}
