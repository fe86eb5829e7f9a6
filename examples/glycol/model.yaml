include: [controllers.yaml]
name: Glycol reactor, setpoint steps

control:
  events:
    - {at: 1.5 h, setpoint: {reactor.c.glycol: 2.2855 kmol/m^3}}   # 10 % down
    - {at: 3 h, setpoint: {reactor.c.glycol: 2.5394 kmol/m^3}}     # and back
