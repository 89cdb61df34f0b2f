dataset:
  reader: mindbigdata
  credit: MindBigData 2022 Visual MNIST Cap64; David Vivancos; ODbL.
events:
  rules:
    - {name: -1, labels: {digit: black}}
    - {regex: '(?P<digit>\d)'}
cleaning:
  highpass_hz: 1  # each row is 2 s long, and is filtered on its own
epochs:
  length_s: 2
