# A simulated jacketed reactor, after Cancelier (1998). Plain numbers in s, L (1 kg each), degC, kJ, kW and V.
# From the thesis: the vessel, the equal-percentage valves, the reagent and its heat. The other numbers are stand-ins.
name: Semi-batch reactor

parameters:
  us: 1.207869      # steam signal, 1 (shut) to 5; this value holds the rig at 30 degC
  uw: 1             # cooling-water signal
  q: 0              # reagent feed, in mL/min
  p: 0              # cold water poured in, in L/s

variables:
  T: {initial: 30}        # the contents
  V: {initial: 7}
  Tj: {initial: 30}       # the jacket loop
  a: {initial: 0.00666667}   # the valves' openings
  w: {initial: 0}
  Q: {}

equations:
  wall: Q = 1.5*(0.0314 + 0.02*V)*(Tj - T)
  contents: 4.18*V*der(T) = Q + (682*2.53 + 4.18*(20 - T))*q/60000 + 4.18*p*(17 - T)
  jacket: 4.18*30*der(Tj) = 0.25*a*(150 - Tj) + 0.25*4.18*w*(17 - Tj) + 0.02*(20 - Tj) - Q
  volume: der(V) = q/60000 + p
  steam: 10*der(a) = (30**((us - 1)/4) - 1)/29 - a
  water: 10*der(w) = (30**((uw - 1)/4) - 1)/29 - w
