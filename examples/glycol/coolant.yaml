include: [controllers.yaml]
name: Glycol reactor, warmer coolant

control:
  events:
    - {at: 1 h, set: {reactor.jacket.T_in: 292.17 K}}   # 20 % of its value in degC
    - {at: 2.5 h, set: {reactor.jacket.T_in: 289 K}}
