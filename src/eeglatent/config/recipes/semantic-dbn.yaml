# Mayor Torres, Stepanov and Riccardi's poster: the first 500 ms, by scalp region.
cleaning:
  fast_pyprep: false
  reference: none
  ica: false
epochs:
  max_length_s: 0.5
split: {by: auto}
models:
  semantic-dbn: {}
training:
  max_epochs: 100
  steps_per_epoch: 25
  batch_size: 32
  pairs: 0
sweep:
  space:
    model: {choices: [semantic-dbn]}
    moving_average: {choices: [1, 5, 9]}
    components: {choices: [20, 60, 100]}
    features: {choices: [10, 20]}
    hidden: {choices: [5, 10, 20]}
evaluation:
  region_table: {}
