# The controllers that every scenario compares. identify.py trains the networks.
include: [rig.yaml]

surrogates: {narx: narx.json, low: low.json, high: high.json}

control:
  sample_time: 10
  controlled:
    T: {weight: 1}
  manipulated:
    us: {min: 1, max: 5, move_weight: 0.1, target: 1, weight: 0.01}
    uw: {min: 1, max: 5, move_weight: 0.1, target: 1, weight: 0.01}
  measured_disturbances: [q]
  controllers:
    PI:
      type: pid
      loops:
        T: {manipulated: us, split: uw, gain: 1, integral_time: 600}
    PID:
      type: pid
      loops:
        T: {manipulated: us, split: uw, gain: 2, integral_time: 600, derivative_time: 40, filter_time: 0}
    NMPC: {type: nmpc, horizon: 40, bias_gain: 0}   # the ideal: the exact model, and no correction
    learned: {type: learned_nmpc, network: narx, horizon: 40}
    one-step:
      type: one_step
      networks:
        low: {min: 20, max: 60, ahead: 7}
        high: {min: 60, max: 95, ahead: 5}
      alpha: 0.55
      lambda: {us: 2.3, uw: 1.1}
