# Both products' purities are held with the reflux and the reboiler duty. The levels are perfectly controlled.
name: Benzene-toluene column under two-point control
default_units: {time: min}
components: [benzene, toluene]
thermo: ideal

streams:
  feed: {flow: 100 kmol/h, P: 1.1 bar, vapor_fraction: 0, x: {benzene: 0.5, toluene: 0.5}}

units:
  column:
    type: column
    stages: 12
    in: {feed: 6}
    out: {distillate: top, bottoms: bottom}
    P: 1.013 bar
    reflux: 100 kmol/h
    reboiler_duty: 1300 kW
    holdup: 0.5 kmol
    condenser_holdup: 5 kmol
    reboiler_holdup: 5 kmol

control:
  sample_time: 1 min
  until: 120 min
  controlled:
    top.x.toluene: {weight: 10000}      # so an error of 0.01 costs 1
    bottom.x.benzene: {weight: 10000}
  manipulated:
    column.reflux: {min: 60 kmol/h, max: 180 kmol/h, max_move: 10 kmol/h, move_weight: 0.002}
    column.reboiler_duty: {min: 900 kW, max: 2000 kW, max_move: 100 kW, move_weight: 0.00003}
  measured_disturbances: [feed.flow]    # the feed's composition is not measured
  events:
    - {at: 5 min, set: {feed.flow: 110 kmol/h}}
    - {at: 40 min, set: {feed.x: {benzene: 0.45, toluene: 0.55}}}
    - {at: 80 min, setpoint: {top.x.toluene: 0.03}}
  controllers:
    PI:
      type: pid
      loops:
        top.x.toluene: {manipulated: column.reflux, gain: -2500, integral_time: 10 min}
        bottom.x.benzene: {manipulated: column.reboiler_duty, gain: -20000, integral_time: 10 min}
    QDMC: {type: qdmc, horizon: 30, moves: 10}
    NMPC: {type: nmpc, horizon: 30}
