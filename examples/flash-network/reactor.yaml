# The biphenyl plant's reactor alone, with its rate laws, in plain numbers: kmol/h, K and bar.
name: Biphenyl reactor
variables:
  F_in: {guess: 120}
  F_out: {guess: 120}
  T: {guess: 1023}
  P: {guess: 12}
  in_A: &fraction {guess: 0.25}
  in_B: *fraction
  in_C: *fraction
  in_D: *fraction
  A: *fraction # benzene
  B: *fraction # biphenyl
  C: *fraction # hydrogen
  D: *fraction # m-terphenyl
meters:
  FI-101: {of: F_in, rel_sigma: 5 %}
  AI-101A: {of: in_A, rel_sigma: 1.5 %}
  AI-101B: {of: in_B, rel_sigma: 1.5 %}
  AI-101C: {of: in_C, rel_sigma: 1.5 %}
  AI-101D: {of: in_D, rel_sigma: 1.5 %}
  FI-102: {of: F_out, rel_sigma: 5 %}
  AI-102A: {of: A, rel_sigma: 1.5 %}
  AI-102B: {of: B, rel_sigma: 1.5 %}
  AI-102C: {of: C, rel_sigma: 1.5 %}
  AI-102D: {of: D, rel_sigma: 1.5 %}
  TI-201: {of: T, rel_sigma: 1 %}
  PI-201: {of: P, rel_sigma: 3 %}
equations:
  benzene: >
    F_out*A - F_in*in_A = 35.76*exp(-30190/(1.987*T))*P^2
    * (-(3.235e6*A^2 - 1.0205e7*B*C) - (3.7545e6*A*B - 7.9544e6*C*D))
  biphenyl: >
    F_out*B - F_in*in_B = 35.76*exp(-30190/(1.987*T))*P^2
    * ((3.235e6*A^2 - 1.0205e7*B*C)/2 - (3.7545e6*A*B - 7.9544e6*C*D))
  hydrogen: >
    F_out*C - F_in*in_C = 35.76*exp(-30190/(1.987*T))*P^2
    * ((3.235e6*A^2 - 1.0205e7*B*C)/2 + (3.7545e6*A*B - 7.9544e6*C*D))
  m-terphenyl: >
    F_out*D - F_in*in_D = 35.76*exp(-30190/(1.987*T))*P^2
    * (3.7545e6*A*B - 7.9544e6*C*D)
