paradigm: ssvep
dataset:
  credit: SSVEP exoskeleton; Kalunga, Chevallier, Barthélemy et al. 2016; CC0.
  include: ['*_raw.fif']
  pattern: 'subject(?P<subject>\d+)/record-\[(?P<session>[^\]]+)\]'
  unit: mV  # arbitrary in truth; this brings it to the size of EEG
events:
  rules:
    - {name: 1, labels: {stimulus: rest}}
    - {name: 2, labels: {stimulus: 13 Hz}}
    - {name: 3, labels: {stimulus: 21 Hz}}
    - {name: 4, labels: {stimulus: 17 Hz}}
epochs:
  start_s: 1  # the gaze needs the first second of a trial to settle
  length_s: 4
