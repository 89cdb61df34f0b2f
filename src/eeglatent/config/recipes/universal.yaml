# Ahmadi and Mesin 2025. The band depends on the paradigm that the dataset description names.
cleaning:
  fast_pyprep: false
  reference: none
epochs:
  window_s: 1
split: {by: auto}
scaling:
  winsorise: 0
models:
  universal: {}
training:
  stop_patience: 5
  pairs: 0
sweep:  # the paper's ablation of layers and heads: `eeglatent sweep --trials 4`
  objective: reconstruction
  sampler: grid
  max_epochs: 100
  space:
    model: {choices: [universal]}
    layers: {choices: [2, 1]}
    heads: {choices: [8, 4]}
evaluation:
  reconstruction_limit: 0.01
  feature_analyses: true
  latent_classifier: {}
when:
  imagery:
    cleaning: {highpass_hz: 6, lowpass_hz: 32}
  erp:
    cleaning: {highpass_hz: 0.1, lowpass_hz: 30}
    evaluation: {latent_classifier: {loss: focal}}
  ssvep:  # the paper fits a band around each dataset's flicker; this one holds the usual range
    cleaning: {highpass_hz: 4, lowpass_hz: 45}
  moabb:Lee2019_SSVEP:
    cleaning: {highpass_hz: 4, lowpass_hz: 14}
  moabb:Nakanishi2015:
    cleaning: {highpass_hz: 8, lowpass_hz: 16}
