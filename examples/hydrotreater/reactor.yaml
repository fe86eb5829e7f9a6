# A diesel hydrotreater: four adiabatic trickle beds in series, with a hydrogen quench before each but the first.
# The equations follow Villalobos (2018). That thesis gives no parameter values, so all of these are stand-ins.
name: Diesel hydrotreater
default_units: {temperature: degC, pressure: bar, flow: kmol/h}

parameters:
  # The operating point
  F_oil: 250 m3/h
  F_H2: 3400 kmol/h
  Q1: 500 kmol/h
  Q2: 500 kmol/h
  Q3: 300 kmol/h
  P1: 80 bar
  P2: 77 bar
  T_H2: 60 degC
  T_in: 325 degC
  S_in: 6000 ppm
  # The catalyst's activity, and its inhibition by H2S
  a: {value: 1, min: 0}
  K: {value: 20 m^3/kmol, min: 0}
  # The beds and the fluids
  A: 10 m^2
  rhoB: 800 kg/m^3
  eta: 0.8
  rhoL: 850 kg/m^3
  cpL: 2.8 kJ/(kg*K)
  cpG: 30 kJ/(kmol*K)
  kLa: 0.02 1/s
  kSa: 0.3 1/s
  H_H2: 200 bar*m^3/kmol
  H_H2S: 40 bar*m^3/kmol
  H_NH3: 30 bar*m^3/kmol
  M_S: 32.06 kg/kmol

variables:
  S_out: {unit: ppm}
  T_out: {unit: degC}
equations:
  sulfur: S_out = M_S * bed4.end.C_S / rhoL
  outlet temperature: T_out = bed4.end.T

profiles:
  bed1:
    length: 4 m
    elements: 3
    # p is in the gas, C in the liquid and s on the catalyst. The lumps are sulfur, aromatics, and non-basic and
    # basic nitrogen.
    variables:
      T: {unit: degC}
      p_H2: &pressure {unit: bar}
      p_H2S: *pressure
      p_NH3: *pressure
      C_H2: &concentration {unit: kmol/m^3}
      C_H2S: *concentration
      C_NH3: *concentration
      C_S: *concentration
      C_Ar: *concentration
      C_Nn: *concentration
      C_Nb: *concentration
      s_H2: &surface {unit: kmol/m^3, min: 0}
      s_H2S: *concentration
      s_S: *concentration
      s_Ar: *concentration
      s_Nn: *surface
      s_Nb: *surface
    definitions:
      P: P1
      G: F_H2
      W: F_oil*rhoL*cpL + G*cpG
      c0: 1 kmol/m^3
      cold: (1/T - 1/(600 K)) / 8.314 [J/(mol*K)]
      k1: 6e-6 [kmol/(kg*s)] * exp(-90 [kJ/mol] * cold)
      k2: 2e-9 [kmol/(kg*s*bar)] * exp(-60 [kJ/mol] * cold)
      k3: 2e-8 [kmol/(kg*s)] * exp(-250 [kJ/mol] * cold)
      k4: 2e-5 [kmol/(kg*s)] * exp(-90 [kJ/mol] * cold)
      k5: 3e-5 [kmol/(kg*s)] * exp(-90 [kJ/mol] * cold)
      # Rates for each volume of bed
      r1: rhoB*eta * a*k1 * (s_S/c0) * (s_H2/c0)^0.45 / (1 + K*s_H2S)^2 # S + 3 H2 -> H2S
      r2: rhoB*eta * (k2*p_H2*s_Ar/c0 - k3*(1 - s_Ar/c0)) # Ar + 3 H2 <=> saturates
      r3: rhoB*eta * k4 * (s_Nn/c0)^1.5 # Nn + 2 H2 -> Nb
      r4: rhoB*eta * k5 * (s_Nb/c0)^1.5 # Nb + 2 H2 -> NH3
      J_H2: kLa * (p_H2/H_H2 - C_H2)
      J_H2S: kLa * (p_H2S/H_H2S - C_H2S)
      J_NH3: kLa * (p_NH3/H_NH3 - C_NH3)
    equations:
      gas H2: G/(P*A) * slope(p_H2) = -J_H2
      gas H2S: G/(P*A) * slope(p_H2S) = -J_H2S
      gas NH3: G/(P*A) * slope(p_NH3) = -J_NH3
      liquid H2: F_oil/A * slope(C_H2) = J_H2 - kSa*(C_H2 - s_H2)
      liquid H2S: F_oil/A * slope(C_H2S) = J_H2S - kSa*(C_H2S - s_H2S)
      liquid NH3: F_oil/A * slope(C_NH3) = J_NH3 + r4
      liquid S: F_oil/A * slope(C_S) = -kSa*(C_S - s_S)
      liquid Ar: F_oil/A * slope(C_Ar) = -kSa*(C_Ar - s_Ar)
      liquid Nn: F_oil/A * slope(C_Nn) = -kSa*(C_Nn - s_Nn)
      liquid Nb: F_oil/A * slope(C_Nb) = -kSa*(C_Nb - s_Nb)
      catalyst H2: kSa*(C_H2 - s_H2) = 3*r1 + 3*r2 + 2*r3 + 2*r4
      catalyst H2S: kSa*(C_H2S - s_H2S) = -r1
      catalyst S: kSa*(C_S - s_S) = r1
      catalyst Ar: kSa*(C_Ar - s_Ar) = r2
      catalyst Nn: kSa*(C_Nn - s_Nn) = r3
      catalyst Nb: kSa*(C_Nb - s_Nb) = r4 - r3
      heat: W/A * slope(T) = 150 [kJ/mol]*r1 + 190 [kJ/mol]*r2 + 60 [kJ/mol]*(r3 + r4)
    start:
      T: T_in
      p_H2: P1
      p_H2S: 0
      p_NH3: 0
      C_H2: P1/H_H2
      C_H2S: 0
      C_NH3: 0
      C_S: S_in*rhoL/M_S
      C_Ar: 1
      C_Nn: 0.012
      C_Nb: 0.006

  # The quench joins the gas that leaves the bed before. The liquid goes on as it is.
  bed2:
    after: bed1
    length: 5 m
    elements: 2
    definitions:
      Q: Q1
      gas: previous.G * (previous.p_H2 + previous.p_H2S + previous.p_NH3) / previous.P
      G: gas + Q
    start:
      T: previous.T + Q*cpG * (T_H2 - previous.T) / W
      p_H2: P/G * (previous.G * previous.p_H2/previous.P + Q)
      p_H2S: P/G * previous.G * previous.p_H2S/previous.P
      p_NH3: P/G * previous.G * previous.p_NH3/previous.P
  bed3: {after: bed2, length: 6 m, definitions: {Q: Q2, P: P2}}
  bed4: {after: bed3, length: 7 m, definitions: {Q: Q3}}
