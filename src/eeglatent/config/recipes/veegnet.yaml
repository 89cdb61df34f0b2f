# vEEGNet. The paper's data came filtered at 0.5-100 Hz, and was only resampled.
cleaning:
  fast_pyprep: false
  highpass_hz: 0.5
  lowpass_hz: null
  reference: none
  ica: false
epochs:
  max_length_s: 4
split: {by: auto}
scaling:  # of vEEGNet2 alone
  method: range
  winsorise: 0
models: {veegnet1: {microvolts: true}, veegnet2: {}}
training:
  max_epochs: 500
  batch_size: 32
  plateau_patience: null
  stop_patience: null
  pairs: 0
sweep:
  space:
    model: {choices: [veegnet1, veegnet2]}
    microvolts: {choices: [true], models: [veegnet1]}
    latent_size: {choices: [16, 32, 64]}
    dropout: {low: 0.1, high: 0.6}
    kl_weight: {low: 0.001, high: 1.0, log: true}
evaluation:
  reconstruction_by_subject: true
