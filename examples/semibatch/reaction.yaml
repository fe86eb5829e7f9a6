include: [controllers.yaml]
name: Semi-batch reactor, the reaction
parameters: {us: 1.104367}
variables: {T: {initial: 25}, V: {initial: 6}, Tj: {initial: 25}, a: {initial: 0.0032}}
control:
  until: 2400
  events:
    - {at: 0, setpoint: {T: 35}, set: {q: 80}}
