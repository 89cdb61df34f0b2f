# RieManiSpectraNet. The 14-71 Hz Butterworth filters are part of the models.
cleaning:
  fast_pyprep: false
  sfreq: 200
  highpass_hz: 1
  lowpass_hz: null
  reference: none
  ica: false
split: {by: auto, validation: 0.2, test: 0.1}
scaling:
  winsorise: 0
models:
  stnet: {}
  spenet: {}
  riemanispectranet: {}
  riemanispectranet-plus: {training: {max_epochs: 800}}
training:
  max_epochs: 500
  batch_size: 16
  weight_decay: 1.0e-6
  plateau_patience: null
  stop_patience: 50
  pairs: 0
sweep:
  space:
    model: {choices: [riemanispectranet, riemanispectranet-plus, spenet, stnet]}
    cnn_width: {choices: [16, 64, 256]}
    width: {choices: [32, 256]}
    bands: {low: 1, high: 3}
evaluation:
  manifolds: true
when:
  ssvep:  # 14 Hz would cut off most flicker frequencies
    models:
      stnet: {low_hz: 5}
      spenet: {low_hz: 5}
      riemanispectranet: {low_hz: 5}
      riemanispectranet-plus: {low_hz: 5, training: {max_epochs: 800}}
    sweep:
      space:
        model: {choices: [riemanispectranet, riemanispectranet-plus, spenet, stnet]}
        low_hz: {choices: [5]}
        cnn_width: {choices: [16, 64, 256]}
        width: {choices: [32, 256]}
