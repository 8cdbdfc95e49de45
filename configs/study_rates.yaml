# IANVS 2020, Table 2: a random forest at falling rates. Its own data is private, so this runs on SisFall.
seed_everything: 0
data:
  dataset: sisfall
  half_width_s: 3.75
  channels: smv
  resampler: average
  min_std_g: 0.02
  split: loso
  validation: 0
model:
  name: forest
  trees: 20
study:
  metric: f1
  inner_split: subject_kfold  # the report: loso, which takes fifteen times as long
  inner_folds: 2
  search:
    model.max_depth: [6, 12]
  protocols:
    nested loso:
      grid: {data.rate_hz: [100, 50, 20, 10, 5, 3, 1]}
    refit at 10 Hz:  # the report's Table 3
      data: {rate_hz: 10, test_dataset: umafall, test_position: all}
