include: [controllers.yaml]
name: Glycol reactor, 20 % more water

control:
  events:
    - {at: 1 h, set: {feed.flows.water: 544.32 kmol/h}}
    - {at: 2.5 h, set: {feed.flows.water: 453.6 kmol/h}}
