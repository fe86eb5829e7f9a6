"""Neural networks: trained in JAX, saved as data, restated in CasADi."""
