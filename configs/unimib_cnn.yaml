# The 4-block CNN on UniMiB SHAR, tested on unseen subjects. For the 2016 release set half_width_s to 0.5.
seed_everything: 0
data:
  dataset: unimib
  position: pocket
  half_width_s: 1.5
  rate_hz: 50
  split: subject
  balance: classes
  epoch_windows: 2048
  augment: {rotate_deg: 180, gain: 0.1, warp: 0.1, shift_s: 0.1}
model:
  name: cnn4
  weight_decay: 0.05
trainer:
  max_epochs: 30
  keep: last
