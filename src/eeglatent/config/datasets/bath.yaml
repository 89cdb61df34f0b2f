# OpenNeuro ds004306, version 1.0.2.
dataset:
  reader: bath
  credit: Wilson et al. 2023, University of Bath; OpenNeuro ds004306; CC0.
  unit: V
  drop_channels: [HEOGR, HEOGL, VEOGU, VEOGL]  # kept away from the face, so they record nothing
events:
  rules:
    - regex: '0, Perception_image_(?P<concept>flower|guitar|penguin)_.*'
      labels: {state: perception, modality: image}
      length_s: 3
    - regex: '0, Perception_t_(?P<concept>flower|guitar|penguin)_.*'
      labels: {state: perception, modality: text}
      length_s: 3
    - regex: '0, Perception(?:audio_)?a_(?P<concept>flower|guitar|penguin)_.*'
      labels: {state: perception, modality: audio}
      length_s: 2
    - regex: '0, Imagination_image_(?P<concept>flower|guitar|penguin)_.*'
      labels: {state: imagination, modality: image}
      length_s: 4
      same_trial: true
    - regex: '0, Imagination_t_(?P<concept>flower|guitar|penguin)_.*'
      labels: {state: imagination, modality: text}
      length_s: 4
      same_trial: true
    - regex: '0, Imagination_(?:audio_)?a_(?P<concept>flower|guitar|penguin)_.*'
      labels: {state: imagination, modality: audio}
      length_s: 4
      same_trial: true
  target: concept
  block_marker: '0, start_baseline.*'
training:
  pair_within: [subject, state]
evaluation:
  transfer: {modality: [], state: [perception]}
