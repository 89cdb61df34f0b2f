# Run with `dvc repro`. Settings are in params.yaml; this file needs no edits.
# .fingerprints/<stage> changes when the code that the stage imports does.
stages:
  check:
    desc: Validate params.yaml, fingerprint code and recordings, and mend the MLflow store
    cmd: eeglatent stage check
    always_changed: true
    outs:
      - .fingerprints

  ingest:
    desc: Find the recordings and put them under version control
    cmd: eeglatent stage ingest
    deps: [.fingerprints/ingest, .fingerprints/recordings]
    params: [dataset]
    outs:
      - data/raw:
          persist: true

  preprocess:
    desc: Clean each recording that has changed
    cmd: eeglatent stage preprocess
    deps: [.fingerprints/preprocess, data/raw]
    params: [dataset, cleaning]
    outs:
      - data/clean:
          persist: true

  prepare:
    desc: Cut and split the epochs, and fit their scaling
    cmd: eeglatent stage prepare
    deps: [.fingerprints/prepare, data/clean]
    params: [events, epochs, split, scaling]
    outs: [data/epochs]

  train:
    foreach: ${models}
    do:
      desc: Train one model
      cmd: eeglatent stage train ${key}
      deps: [.fingerprints/train, data/epochs]
      params:
        - training
        - models.${key}
      outs:
        - models/${key}

  sweep:
    desc: Search architectures and hyperparameters
    cmd: eeglatent stage sweep
    deps: [.fingerprints/sweep, data/epochs]
    params: [sweep, training, evaluation.folds, evaluation.seed]
    outs: [reports/sweep]

  train-best:
    desc: Train the sweep's best trial in full
    cmd: eeglatent stage train sweep-best
    deps: [.fingerprints/train, data/epochs, reports/sweep/best.json]
    params: [training]
    outs: [models/sweep-best]

  evaluate:
    desc: Score every model beside its controls
    cmd: eeglatent stage evaluate
    deps: [.fingerprints/evaluate, data/epochs, models, reports/sweep]
    params: [evaluation, models]
    outs: [reports/scores, reports/embeddings]
    metrics: [reports/metrics.json]

  report:
    desc: Draw the figures and write reports/index.html
    cmd: eeglatent stage report
    deps:
      - .fingerprints/report
      - data/epochs
      - reports/metrics.json
      - reports/scores
      - reports/embeddings
      - reports/sweep
    params: [report]
    outs: [reports/figures, reports/index.html]

  promote:
    desc: Log and register every model, and choose the champion
    cmd: eeglatent stage promote
    deps: [.fingerprints/promote, reports/metrics.json, reports/scores, reports/figures]
    params: [recipe]

plots:
  - reports/scores/curves:
      x: training_epoch
      y: [train_loss, validation_loss]
  - reports/figures
