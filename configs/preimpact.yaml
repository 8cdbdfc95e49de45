# Deciding before the impact. It is for research, and not fit to fire an airbag.
# falldl fit --config preimpact.yaml --data.dataset NAME
seed_everything: 0
data:
  support: [dsads, motionsense, selfback]  # those that are prepared, and have the sensors
  sensors: auto
  before_s: 2.8
  after_s: 0
  rate_hz: 36
  split: auto
  validation: 0.2
  trigger_negatives: all
  even_padding: false
  balance: sources
  mine: 0.6
  epoch_windows: 38400
  batch_size: 128
  augment: {lever_m: 0.18, gain: 0.1, offset_g: 0.05, noise_g: 0.03, warp: 0.3, min_rate_hz: 20, clip_g: [4, 8, 16]}
trigger:
  kind: free_fall
  open_s: 0.2
model:
  name: preimpact
  weight_decay: 0.05
  threshold: specificity
  specificity: 0.97
trainer:
  max_epochs: 10
  keep: last
