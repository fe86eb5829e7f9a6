# The best of the three hybrids: a network supplies a parameter, the catalyst's activity, from its age and the feed.
include: [reactor.yaml]
parameters: {a: {value: free, guess: 1}}
surrogates:
  activity: {learn: {a: 1}, inputs: {age: d, S_in: ppm}, log: [a], recent: 30}
equations:
  activity: a = activity(time, S_in)
meters:
  S_out: {rel_sigma: 4 %}
backtest: {first: 15 %, ahead: 30}
