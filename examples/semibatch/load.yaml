include: [controllers.yaml]
name: Semi-batch reactor, a step in the feed
parameters: {us: 1.104367}
variables: {T: {initial: 25}, V: {initial: 6}, Tj: {initial: 25}, a: {initial: 0.0032}}
control:
  until: 2400
  scored_from: 1200
  events:
    - {at: 0, setpoint: {T: 35}, set: {q: 65}}
    - {at: 1200, set: {q: 80}}
