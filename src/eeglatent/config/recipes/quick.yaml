# Minutes on a laptop: few steps, short crops and narrow networks.
cleaning:
  fit_s: 120
split: {by: auto}
models:
  a-cae: {width: 32, latent_size: 64}
  concord: {}
  classical-spectrum: {}
  classical-waveform: {}
  classical-tangent: {}
  classical-bands: {}
  classical-lines: {}
training:
  max_epochs: 8
  steps_per_epoch: 25
  batch_size: 32
  crop_s: 1
  learning_rate: 2.0e-3
sweep:
  trials: 4
  max_epochs: 3
  startup_trials: 2
  start_with: [a-cae, concord]
  space:
    model: {choices: [a-cae, a-lstm, a-transformer, b-cae, concord]}
    width: {choices: [16, 32, 64]}
    kernel: {choices: [3, 5]}
    temporal_filters: {choices: [2, 4]}
    temporal_kernel: {choices: [9, 17]}
    latent_size: {choices: [32, 64, 128]}
    layers: {low: 1, high: 2}
    heads: {choices: [2, 4]}
    feedforward: {choices: [64, 128]}
    dropout: {low: 0.0, high: 0.3}
    pooling: {choices: [max, mean]}
    learning_rate: {low: 5.0e-4, high: 5.0e-3, log: true, models: [a-*, b-*]}
    ridge: {low: 0.5, high: 20.0, log: true}
    evoked_weight: {low: 0.5, high: 32.0, log: true}
    balance: {low: 0.2, high: 0.9}
evaluation:
  permutations: 199
report:
  max_points: 400
when:
  simulated:
    training:
      max_epochs: 6
      steps_per_epoch: 16
    models:
      a-cae: {width: 32, latent_size: 64}
      a-lstm: {width: 32, latent_size: 64, layers: 1}
      a-transformer: {width: 32, latent_size: 64, layers: 1, heads: 4, feedforward: 128}
      b-cae: {width: 32, latent_size: 64, temporal_filters: 4, temporal_kernel: 17}
      b-lstm: {width: 32, latent_size: 64, temporal_filters: 4, temporal_kernel: 17, layers: 1}
      b-transformer:
        width: 32
        latent_size: 64
        temporal_filters: 4
        temporal_kernel: 17
        layers: 1
        heads: 4
        feedforward: 128
      concord: {}
      classical-spectrum: {}
      classical-waveform: {}
      classical-tangent: {}
      classical-bands: {}
      classical-lines: {}
