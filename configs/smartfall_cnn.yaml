# The 4-block CNN on SmartFall. It has no subject ids, so the split is by trial.
seed_everything: 0
data:
  dataset: smartfall
  position: wrist
  half_width_s: 1.0
  rate_hz: 31.25
  split: random
  balance: classes
  epoch_windows: 2048
  augment: {rotate_deg: 45, gain: 0.1, warp: 0.1, shift_s: 0.1}
model:
  name: cnn4
  weight_decay: 0.05
trainer:
  max_epochs: 30
  keep: last
