include: [reactor.yaml]
