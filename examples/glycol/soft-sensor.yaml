# No controller here reads the glycol concentration. It comes from a network or from a Kalman filter, and both have the
# same instruments. train_sensor.py trains the networks.
include: [controllers.yaml]
name: Glycol reactor, controlled without an analyser

surrogates: {lagged: lagged.json, static: static.json}

meters:
  TI-1: {of: reactor.T, sigma: 0.05 K}
  TI-2: {of: feed.T, sigma: 0.05 K}
  TI-3: {of: reactor.jacket.T_in, sigma: 0.05 K}
  FI-1: {of: feed.flows.water, sigma: 1 kmol/h}
  FI-2: {of: feed.flows.methanol, sigma: 0.1 kmol/h}
reconcile:
  prior: {reactor.T: 0.5 K, reactor.c.oxide: 0.01 kmol/m^3}
  process_noise: {reactor.T: 0.02 K, reactor.c.oxide: 0.001 kmol/m^3}

control:
  until: 4.5 h
  events:
    - {at: 0.3 h, set: {feed.flows.water: 544.32 kmol/h}}
    - {at: 1.5 h, set: {feed.T: 301.77 K}}
    - {at: 3 h, setpoint: {reactor.c.glycol: 2.2855 kmol/m^3}}
  plant:
    noise: {TI-1: 0.05 K, TI-2: 0.05 K, TI-3: 0.05 K, FI-1: 1 kmol/h, FI-2: 0.1 kmol/h}
  soft_sensor: lagged
  controllers:
    QDMC static: {type: qdmc, horizon: 60, moves: 24, model_length: 80, soft_sensor: static}
    QDMC EKF: {type: qdmc, horizon: 60, moves: 24, model_length: 80, estimator: ekf}
    AQDMC EKF: {type: aqdmc, horizon: 60, moves: 12, model_length: 80, estimator: ekf}
    NMPC EKF: {type: nmpc, horizon: 60, estimator: ekf}
