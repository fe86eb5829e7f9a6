# Propylene oxide and water form propylene glycol in methanol, in a cooled tank.
# After Diniz (2023), on the reactor in Fogler's Elements of Chemical Reaction Engineering.
name: Propylene glycol reactor
default_units: {time: h}

# The study's liquid has constant heat capacities and densities, and never boils. With a constant heat of
# vaporization and vapor pressure, `cp` is the liquid's too.
components:
  oxide:
    cas: 75-56-9
    cp: 146.5 kJ/(kmol*K)
    liquid_density: 14.8 kmol/m^3
    heat_of_formation: -94.7 kJ/mol
    heat_of_vaporization: 27.9 kJ/mol
    psat: 0.1 bar
  water:
    cp: 75.4 kJ/(kmol*K)
    liquid_density: 55.3 kmol/m^3
    heat_of_formation: -241.8 kJ/mol
    heat_of_vaporization: 44 kJ/mol
    psat: 0.1 bar
  glycol:
    cas: 57-55-6
    cp: 192.6 kJ/(kmol*K)
    liquid_density: 11.6753209700 kmol/m^3   # 1/(1/14.8 + 1/55.3), so that reacting leaves the volume as it is
    heat_of_formation: -435.4569 kJ/mol      # gives the study's heat of reaction, -91.5569 kJ/mol, at 25 degC
    heat_of_vaporization: 64.5 kJ/mol
    psat: 0.1 bar
  methanol:
    cp: 81.6 kJ/(kmol*K)
    liquid_density: 24.7 kmol/m^3
    heat_of_formation: -201 kJ/mol
    heat_of_vaporization: 37.4 kJ/mol
    psat: 0.1 bar
thermo: ideal

reactions:
  hydrolysis:
    equation: oxide + water => glycol
    rate:
      expr: 16.96e12*exp(-75362.4/(8.314*T))*c.oxide
      unit: kmol/(h*m^3)
      using: {T: K, c: kmol/m^3}

streams:
  feed: {flows: {oxide: 36.3 kmol/h, water: 453.6 kmol/h, methanol: 45.4 kmol/h}, T: 297 K, P: 1 atm}

units:
  reactor:
    type: cstr
    in: feed
    out: product
    holdup: liquid
    volume: 1.89 m^3
    jacket: {UA: 30385.6 kJ/(h*K), flow: 453.6 kmol/h, T_in: 289 K, cp: 75.4 kJ/(kmol*K), holdup: 60.83 kmol}
    other_duty: free

# The study keeps the heat of reaction constant, though its heat capacities make it change with temperature. This
# takes that change out again. Without it, and `other_duty` above, the reactor conserves energy and runs warmer.
parameters:
  cp_of_reaction: -29.3 kJ/(kmol*K)
  T_reference: 298.15 K
equations:
  constant heat of reaction: reactor.other_duty = cp_of_reaction*(reactor.T - T_reference)*reactor.extent.hydrolysis

simulate:
  until: 1.5 h
  every: 0.015 h
  events:
    - {at: 0.15 h, set: {feed.T: 302 K}}
