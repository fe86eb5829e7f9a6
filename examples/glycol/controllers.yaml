# The study's control problem and tuning, which every scenario shares.
include: [reactor.yaml]

control:
  sample_time: 0.015 h
  until: 6 h
  controlled:
    reactor.c.glycol: {weight: 1, min: 0.458 kmol/m^3, max: 4.122 kmol/m^3}
    reactor.T: {weight: 1, min: 250 K, max: 355.4 K}
  manipulated:
    feed.flows.oxide: {min: 7.26 kmol/h, max: 65.34 kmol/h, move_weight: 0.1}
    reactor.jacket.flow: {min: 90.72 kmol/h, max: 816.48 kmol/h, move_weight: 0.0001}
  controllers:
    QDMC: {type: qdmc, horizon: 60, moves: 24, model_length: 80}
    AQDMC: {type: aqdmc, horizon: 60, moves: 12, model_length: 80}
    NMPC: {type: nmpc, horizon: 60}
