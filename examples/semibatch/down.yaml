include: [controllers.yaml]
name: Semi-batch reactor, falling setpoints
parameters: {us: 2.053850}
variables: {T: {initial: 70}, V: {initial: 7}, Tj: {initial: 70}, a: {initial: 0.05}}
control:
  until: 6000
  events:
    - {at: 0, setpoint: {T: 55}}
    - {at: 2000, setpoint: {T: 40}}
    - {at: 4000, setpoint: {T: 30}}
