dataset:
  reader: simulated
  credit: Simulated data. No score from it says anything about real EEG.
  unit: V
  simulation: {}
events:
  rules:
    - regex: perception/(?P<modality>image|text)/(?P<concept>\w+)
      labels: {state: perception}
      length_s: 3
    - regex: perception/(?P<modality>audio)/(?P<concept>\w+)
      labels: {state: perception}
      length_s: 2
    - regex: imagination/(?P<modality>\w+)/(?P<concept>\w+)
      labels: {state: imagination}
      length_s: 4
      same_trial: true
  target: concept
training:
  pair_within: [subject, state]
evaluation:
  transfer: {modality: [], state: [perception]}
