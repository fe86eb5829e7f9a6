include: [controllers.yaml]
name: Glycol reactor, a warmer feed

control:
  events:
    - {at: 1 h, set: {feed.T: 301.77 K}}   # 20 % of its value in degC
    - {at: 2.5 h, set: {feed.T: 297 K}}
