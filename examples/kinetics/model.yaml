format: 1
name: Hydration of propylene oxide in a batch reactor
default_units: {time: min, temperature: degC, amount: mol}

components:
  oxide: {cas: 75-56-9}
  water:
  glycol: {cas: 57-55-6}
  diglycol: {cas: 110-98-5}
thermo: ideal

# First guesses. The rate constants hold at 60 degC, amid the runs, which keeps them apart from the energies.
parameters:
  k1: {value: 0.1 L/(mol*h), min: 0}
  E1: 50 kJ/mol
  k2: {value: 0.1 L/(mol*h), min: 0}
  E2: 50 kJ/mol

reactions:
  hydration:
    equation: oxide + water => glycol
    rate: {k: k1, activation_energy: E1, T_ref: 60 degC}
  addition:
    equation: oxide + glycol => diglycol
    rate: {k: k2, activation_energy: E2, T_ref: 60 degC}

units:
  # Each run's file sets the temperature and the charge of oxide.
  reactor: {type: batch, charge: {oxide: 3, water: 40}, T: 60, P: 5 bar}

meters:
  oxide: {of: reactor.c.oxide, unit: mol/L, sigma: 0.03}
  glycol: {of: reactor.c.glycol, unit: mol/L, sigma: 0.03}
  diglycol: {of: reactor.c.diglycol, unit: mol/L, sigma: 0.01}

estimate:
  parameters: [k1, E1, k2, E2]
