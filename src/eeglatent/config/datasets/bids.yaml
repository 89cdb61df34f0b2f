dataset:
  reader: bids
