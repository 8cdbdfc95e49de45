# The 4-block CNN on FallAllD, tested on unseen subjects. Most other datasets' recipes extend this one.
seed_everything: 0
data:
  dataset: fallalld
  position: waist
  half_width_s: 2.5
  rate_hz: 50
  split: subject
  balance: classes
  epoch_windows: 2048
  augment: {rotate_deg: 30, gain: 0.1, warp: 0.1, shift_s: 0.3}
model:
  name: cnn4
  weight_decay: 0.05
trainer:
  max_epochs: 30
  keep: last
