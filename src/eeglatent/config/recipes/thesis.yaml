# Di Leo's thesis, chapter 2. What is not named here has the thesis's value by default.
cleaning:
  fast_pyprep: false
epochs:
  unequal: pad
split: {by: auto}
models: {a-cae: {}, a-lstm: {}, a-transformer: {}, b-cae: {}, b-lstm: {}, b-transformer: {}}
sweep:
  space:
    model: {choices: [a-cae, a-lstm, a-transformer, b-cae, b-lstm, b-transformer]}
    width: {choices: [32, 64, 128]}
    kernel: {choices: [3, 5, 9]}
    temporal_filters: {choices: [8, 16, 32]}
    temporal_kernel: {choices: [17, 33, 65]}
    latent_size: {choices: [32, 64, 128]}
    layers: {low: 1, high: 3}
    heads: {choices: [2, 4, 8]}
    dropout: {low: 0.0, high: 0.3}
    pooling: {choices: [max, mean]}
    learning_rate: {low: 1.0e-4, high: 3.0e-3, log: true}
evaluation:
  cluster_on: test
