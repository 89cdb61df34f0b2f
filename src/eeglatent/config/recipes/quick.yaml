# Minutes on a laptop: few steps, short crops and narrow networks.
cleaning:
  fit_s: 120
split: {by: auto}
models:
  a-cae: {width: 32, latent_size: 32, adapt_by: auto, pooling: bins}
  concord: {}
  concord-net: {}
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
  start_with: [concord-net, a-cae]
  space:
    model: {choices: [concord-net, a-cae]}
    spatial_filters: {choices: [16, 32, 48]}
    filters_each: {choices: [4, 8, 12]}
    bandwidth_hz: {low: 1.0, high: 8.0, log: true}
    rhythm_axes: {choices: [16, 32, 64]}
    ridge: {low: 0.5, high: 20.0, log: true}
    # A trial of concord-net is its whole training: 300 steps, scored after every 100.
    steps_per_epoch: {choices: [100], models: [concord-net]}
    max_epochs: {choices: [3], models: [concord-net]}
    width: {choices: [16, 32]}
    latent_size: {choices: [16, 32]}
    pooling: {choices: [max, bins, log-variance]}
    adapt_by: {choices: [auto], models: [a-*]}
    learning_rate: {low: 5.0e-4, high: 5.0e-3, log: true, models: [a-*]}
evaluation:
  permutations: 199
  default_model: concord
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
      concord-net: {}
      classical-spectrum: {}
      classical-waveform: {}
      classical-tangent: {}
      classical-bands: {}
      classical-lines: {}
