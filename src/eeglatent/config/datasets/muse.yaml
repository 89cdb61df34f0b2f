# CSV files of muse-lsl and EEG-ExPy. Markers keep their codes: the experiment gives them meaning.
paradigm: erp
dataset:
  include: ['*.csv']
  sfreq: 256
  channels: [TP9, AF7, AF8, TP10]
  unit: uV
cleaning:
  highpass_hz: 1  # dry electrodes drift
epochs:
  length_s: 0.75
