paradigm: imagery
dataset:
  credit: >-
    PhysioNet EEG Motor Movement/Imagery; Schalk et al. 2004, Goldberger et al. 2000; ODC-By 1.0.
  include: ['*S???R??.edf']
  pattern: 'S(?P<subject>\d+)R(?P<run>\d+)'
  unit: V
events:
  rules:
    - {name: T0, where: {run: 1}, labels: {eyes: open}, tile: true}
    - {name: T0, where: {run: 2}, labels: {eyes: closed}, tile: true}
    - {name: T0, where: {run: [3, 4, 7, 8, 11, 12]}, labels: {task: rest}}
    - {name: T1, where: {run: [3, 7, 11]}, labels: {task: left fist, state: executed}}
    - {name: T2, where: {run: [3, 7, 11]}, labels: {task: right fist, state: executed}}
    - {name: T1, where: {run: [4, 8, 12]}, labels: {task: left fist, state: imagined}}
    - {name: T2, where: {run: [4, 8, 12]}, labels: {task: right fist, state: imagined}}
    # A label of their own: as classes of `task`, these could be told by their recordings alone.
    - {name: T0, where: {run: [5, 6, 9, 10, 13, 14]}, labels: {limbs: rest}}
    - {name: T1, where: {run: [5, 9, 13]}, labels: {limbs: both fists, state: executed}}
    - {name: T2, where: {run: [5, 9, 13]}, labels: {limbs: both feet, state: executed}}
    - {name: T1, where: {run: [6, 10, 14]}, labels: {limbs: both fists, state: imagined}}
    - {name: T2, where: {run: [6, 10, 14]}, labels: {limbs: both feet, state: imagined}}
  target: task
cleaning:
  notch_hz: 60
epochs:
  length_s: 4
