# Version of this file's layout.
format: 1

# The recipe that `init` used. It is only a tag on runs: changing it sets nothing.
recipe: quick

# Where the recordings are and how to read them.
dataset:
  name: simulated               # A name for reports and runs.
  reader: simulated             # The kind of dataset: files, bids, bath, mindbigdata, moabb or simulated.
  path: null                    # The folder or file of recordings, which is never changed.
  credit: 'Simulated data. No score from it says anything about real EEG.'  # Who recorded the data; printed beside every score.
  assumed: []                   # Facts that were guessed. Verdicts carry a caution until you check and remove them.
  include: ['*']                # Read only files whose path matches one of these wildcards.
  exclude: []                   # Leave out files whose path matches one of these wildcards.
  subjects: []                  # Read only these subjects; empty for all.
  formats: ['*']                # The formats to look for; '*' for all.
  layout: null                  # What the parts of a path mean, as in '{group}_*/{subject}.mat'.
  pattern: null                 # A regex for paths, in place of `layout`. Its named groups are the layout's fields.
  one_subject: false            # All recordings are of one person, whatever their paths say.
  table: null                   # A CSV file in the study, with each file's subject, session, rate and labels.
  participants: null            # A table of participants among the recordings, with a row for each subject or file.
  participant_labels: []        # The columns of the table of participants that become labels.
  unit: V                       # The unit of the samples as read: kV, V, mV, uV or nV; auto judges by amplitude.
  drop_channels: []             # Channels to leave out.
  keep_channels: []             # Channels that are EEG, whatever they look like.
  montage: null                 # One of MNE's montages, for a cap without 10-05 names.
  events_from: auto             # Where events are: sidecar, annotations, stim, comments, states or none. auto tries the first three.
  skip_bad_files: false         # Go on without recordings that cannot be read or cleaned.
  copy_limit_gb: 2.0            # Data up to this size is copied into the study. Of larger data, only hashes are kept.
  sfreq: null                   # Tables and arrays: sampling rate in Hz.
  channels: []                  # The channels to read; or, if they have no names, their names.
  marker: null                  # The channels, columns or keys with the event codes; or a column of events.tsv.
  signal_key: null              # Arrays: the key of the signal.
  axes: []                      # Arrays and tables: the order of the axes, such as [samples, channels, epochs].
  max_gap_s: 0.0                # Tables, arrays and XDF: an epoch is kept if no gap in its samples is longer than this.
  reading_rules: 2              # The edition of the readers' guesses. `init` writes the newest; a study keeps its own.
  cnt_format: auto              # Neuroscan CNT: int16 or int32 samples, where the header does not tell.
  bath_signals: auto            # Bath: raw (.fdt) or preprocessed (FIF); auto prefers raw.
  moabb_options: {}             # MOABB: arguments of the dataset's class.
  simulation:                   # The simulated study.
    subjects: 4                 # Number of subjects.
    second_sessions: 2          # Number of subjects who have a second session.
    trials: 45                  # Trials in a recording, each perceived, then imagined.
    channels: 32                # Number of electrodes.
    sfreq: 256.0                # Sampling rate in Hz.
    bad_channels: 2             # Noisy or flat channels planted in each recording.
    subject_effect: 1.0         # How much subjects differ; 0 for not at all.
    state_effect: 1.0           # How much perception and imagination differ.
    concept_effect: 1.0         # How much the three concepts differ.
    seed: 0                     # Seed of the simulation.

# What the events mean.
events:
  rules:                        # The first rule that fits an event labels it. Without rules, events keep their names.
    - {regex: 'perception/(?P<modality>image|text)/(?P<concept>\w+)', labels: {state: perception}, length_s: 3.0}
    - {regex: 'perception/(?P<modality>audio)/(?P<concept>\w+)', labels: {state: perception}, length_s: 2.0}
    - {regex: 'imagination/(?P<modality>\w+)/(?P<concept>\w+)', labels: {state: imagination}, length_s: 4.0, same_trial: true}
  target: concept               # The label that ranks models; null for the first.
  columns: []                   # Columns of events.tsv that become labels.
  until_next: false             # Each event lasts until the next, and is filled with epochs.
  block_marker: null            # Regex for the event that starts a block.

# What is done to each recording, in this order.
cleaning:
  channels: shared              # shared cleans only the channels that the study keeps; own cleans all of a recording's.
  interpolate_lacking: 0.25     # With `channels: shared`, a channel that up to this share of recordings lack is interpolated.
  sfreq: 128.0                  # Resample to this rate; null keeps the rate.
  resampler: polyphase          # How to resample: polyphase, a piece at a time, or fft, which loads the whole recording.
  notch_hz: 50.0                # Mains frequency; null for no notch.
  highpass_hz: 0.1              # Lower edge of the band-pass filter; null for none.
  lowpass_hz: 40.0              # Upper edge of the band-pass filter; null for none.
  flat_ratio: 0.05              # A second under this share of the usual amplitude is flat; 0 turns the test off.
  max_dead_share: 0.1           # A channel that is flat for more than this share of the time is bad; null for no test.
  reference: robust             # The reference: robust (PREP, with interpolation of bad channels), average or none.
  bad_channel_tests: adapted    # Thresholds for bad channels: pyprep, or adapted, which relaxes them on a sparse cap.
  ransac: true                  # PyPREP also tests each channel against its neighbours.
  fast_pyprep: true             # A quicker robust reference, which PyPREP checks on one recording; false for PyPREP alone.
  max_bad_share: 0.3            # The largest share of channels that may be interpolated.
  over_limit: warn              # With more bad channels than `max_bad_share`: warn and interpolate none, or stop.
  ica: true                     # Remove independent components that follow the eye channels.
  ica_components: 20            # The largest number of ICA components to fit.
  eye_channels: [Fp1, Fp2]      # The channels nearest the eyes, by which ICA finds eye components.
  fit_s: 120.0                  # Seconds, spread over the recording, that PyPREP and ICA fit on; null for all.
  seed: 0                       # Seed of RANSAC and ICA.

# How epochs are cut.
epochs:
  start_s: 0.0                  # Start of an epoch after its event; may be negative.
  length_s: 2.0                 # Length of an epoch whose rule gives none.
  max_length_s: null            # Epochs longer than this are shortened; null for no limit.
  unequal: cut                  # Epochs of several lengths: cut to the shortest, or pad with zeros to the longest.
  overlap: keep                 # keep or drop an epoch that begins before the last one ends.
  short_events: drop            # keep or drop an epoch that outlasts its state, or a trial that ended early.
  window_s: null                # Divide each epoch into windows this long.
  window_overlap: 0.5           # Share of a window that the next repeats, where no padding is needed.
  limit_gb: 20.0                # The largest epoch store that may be written.

# Training, validation and test sets.
split:
  by: auto                      # The unit that is never divided between sets: trial, block, recording, session or subject. auto follows the target.
  levels: {}                    # The level of a label, where the one that was found is wrong, such as {task: block}.
  hold_out: null                # A label, such as site or picture, whose values are held out whole; null for none.
  numeric: []                   # Labels that are numbers, such as [age]. They are regressed, and the others classified.
  not_confounds: []             # Labels that are never taken for confounds, such as a symptom score of the diagnosis.
  validation: 0.09              # Share of the data in the validation set.
  test: 0.1                     # Share of the data in the test set, which chooses no model.
  seed: 0                       # Seed of the split.

# Scaling, fitted on the training set.
scaling:
  method: zscore                # How each channel is scaled: zscore, or range for -1 to 1.
  winsorise: 1.0                # Percent of values clipped at each end before scaling; 0 for none.

# The models to train, each with its settings.
models:
  a-cae:
    training: {}
    width: 32
    kernel: 3
    latent_size: 64
    dropout: 0.0
    pooling: max
    bins: 12
    adapt_by: null
  a-lstm:
    training: {}
    width: 32
    kernel: 3
    latent_size: 64
    dropout: 0.0
    pooling: max
    bins: 12
    adapt_by: null
    layers: 1
  a-transformer:
    training: {}
    width: 32
    kernel: 3
    latent_size: 64
    dropout: 0.0
    pooling: max
    bins: 12
    adapt_by: null
    layers: 1
    heads: 4
    feedforward: 128
    attention_dropout: 0.0
  b-cae:
    training: {}
    width: 32
    kernel: 3
    latent_size: 64
    dropout: 0.0
    pooling: max
    bins: 12
    adapt_by: null
    temporal_filters: 4
    temporal_kernel: 17
    fast_layers: true
  b-lstm:
    training: {}
    width: 32
    kernel: 3
    latent_size: 64
    dropout: 0.0
    pooling: max
    bins: 12
    adapt_by: null
    layers: 1
    temporal_filters: 4
    temporal_kernel: 17
    fast_layers: true
  b-transformer:
    training: {}
    width: 32
    kernel: 3
    latent_size: 64
    dropout: 0.0
    pooling: max
    bins: 12
    adapt_by: null
    layers: 1
    heads: 4
    feedforward: 128
    attention_dropout: 0.0
    temporal_filters: 4
    temporal_kernel: 17
    fast_layers: true
  concord:
    training: {}
    adapt_by: auto
    peak_axes: 48
    line_axes: 48
    covariance_axes: 48
    band_axes: 64
    spectrum_axes: 128
    evoked_axes: 160
    shared_axes: 8
    max_size: 256
    flatten_hz: 3.0
    shrinkage: 0.3
    ridge: 5.0
    evoked_weight: 8.0
    balance: 0.5
    covariance_weight: 0.5
    spectrum_weight: 12.0
    shared_weight: 12.0
    robust_sharing: true
    pole_distance: 2.0
  concord-net:
    training: {max_epochs: 6, steps_per_epoch: 50, batch_size: 64, learning_rate: 0.03, weight_decay: 0.0, pairs: 0}
    adapt_by: auto
    spatial_filters: 32
    filters_each: 8
    bandwidth_hz: 4.0
    rhythm_axes: 32
    rhythm_weight: auto
    power_floor: 0.0001
    anneal: true
    ridge: 3.0
    evoked_filters: 12
    evoked_axes: 96
    evoked_weight: 8.0
  classical-spectrum:
    training: {}
    adapt_by: auto
    components: 256
  classical-waveform:
    training: {}
    adapt_by: auto
    components: 256
  classical-tangent:
    training: {}
    adapt_by: auto
    components: 256
  classical-bands:
    training: {}
    adapt_by: auto
    components: 256
  classical-lines:
    training: {}
    adapt_by: auto
    components: 256

# Training, unless a model's `training` overrides it.
training:
  max_epochs: 6                 # The largest number of training epochs; 0 leaves the weights untrained.
  steps_per_epoch: 16           # The largest number of steps in a training epoch; null for all data.
  batch_size: 32                # EEG epochs in a batch.
  crop_s: 1.0                   # Train on random stretches this long.
  optimiser: adam               # The optimiser: adam, adamw, sgd or rmsprop.
  learning_rate: 0.002          # Initial learning rate.
  weight_decay: 1.0e-05         # Weight decay.
  plateau_patience: 3           # Lower the learning rate after this many training epochs with no better validation loss.
  plateau_factor: 0.5           # The factor by which the learning rate is lowered on a plateau.
  stop_patience: 7              # Stop after this many training epochs with no better validation loss.
  pairs: 8                      # Augmentation: how many averages with another epoch are added for each epoch.
  pair_within: [subject, state]  # Columns in which the two epochs of an averaged pair must agree.
  device: auto                  # Where to train: auto, cpu, cuda or mps.
  devices: 1                    # GPUs, or CPU processes, that train one model together.
  precision: '32'               # Floating-point precision in training: 32, bf16-mixed or 16-mixed.
  seed: 0                       # Seed of the weights and the batches.

# The Optuna search.
sweep:
  trials: 4                     # The total number of sweep trials; 0 runs no sweep.
  objective: probe              # What to maximise: probe, ari or nmi; or, without labels, consistency or reconstruction.
  sampler: tpe                  # How settings are drawn: tpe, or grid for every combination in turn.
  max_epochs: 3                 # The largest number of training epochs in a sweep trial.
  startup_trials: 2             # Trials before TPE and pruning set in.
  start_with: [concord-net, a-cae]  # Models tried first, at their defaults; empty for the first.
  storage: null                 # Optuna storage URL; null for optuna.db in the study.
  seed: 0                       # Seed of the sampler.
  space:                        # What to search: `model`, model settings and training keys. Each applies to the models that have it.
    model: {choices: [concord-net, a-cae]}
    spatial_filters: {choices: [16, 32, 48]}
    filters_each: {choices: [4, 8, 12]}
    bandwidth_hz: {low: 1.0, high: 8.0, log: true}
    rhythm_axes: {choices: [16, 32, 64]}
    ridge: {low: 0.5, high: 20.0, log: true}
    steps_per_epoch: {choices: [100], models: [concord-net]}
    max_epochs: {choices: [3], models: [concord-net]}
    width: {choices: [16, 32]}
    latent_size: {choices: [16, 32]}
    pooling: {choices: [max, bins, log-variance]}
    adapt_by: {choices: [auto], models: ['a-*']}
    learning_rate: {low: 0.0005, high: 0.005, log: true, models: ['a-*']}

# Scores and controls.
evaluation:
  folds: 5                      # Folds of every cross-validation.
  permutations: 199             # Permutations behind each p-value.
  alpha: 0.01                   # A label counts as decodable at or below this p.
  question: auto                # Decode labels within each subject or across subjects; auto follows the study's design.
  default_model: concord        # A model that is champion unless another clearly leads it; null favours none.
  lead_confidence: 0.95         # A lead over default_model counts if its confidence interval at this level is above 0.
  cluster_on: all               # Epochs for k-means: all or test.
  transfer:                     # Labels to test across, each with the values to train on; [] holds out each in turn.
    modality: []
    state: [perception]
  masking: best                 # Which models are probed with bands, regions and times masked: best, all or none.
  reconstruction_limit: null    # The verdict says whether the reconstruction error is within this share of the power.
  reconstruction_by_subject: false  # Add reconstruction errors by subject at 0.5-4 and 5-20 Hz, and each class's mean trace.
  feature_analyses: false       # Add the universal paper's analyses: correlation, pruning, ANOVA, clusters, subjects.
  manifolds: false              # Score t-SNE and UMAP of the signals, and draw 3D views.
  latent_classifier: null       # A 2D CNN on the latent map of each autoencoder; {} for the paper's.
  region_table: null            # kNN, SVM and belief network by scalp region; {} for the poster's.
  seed: 0                       # Seed of folds, permutations and k-means.

# Figures.
report:
  projections: [tsne, umap]     # Maps of the embeddings: tsne, umap or both. umap-learn means umap.
  max_points: 400               # The largest number of epochs on a map of the embeddings.

# Where the models are registered in MLflow.
registry:
  name: eeg-encoder             # The registered model. Give each study on a shared server its own.

# Where work runs. No stage reruns when this changes.
compute:
  workers: null                 # Local processes; null for as many as fit, and for sweep trials one for each GPU.
  scheduler: null               # Address of a Dask scheduler, to use in place of local processes.
