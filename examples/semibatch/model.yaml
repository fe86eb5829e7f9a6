include: [controllers.yaml]
name: Semi-batch reactor, rising setpoints
control:
  until: 6000
  events:
    - {at: 0, setpoint: {T: 40}}
    - {at: 2000, setpoint: {T: 55}}
    - {at: 4000, setpoint: {T: 70}}
