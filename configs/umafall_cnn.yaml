# The 4-block CNN on UMAFall, tested on unseen subjects.
seed_everything: 0
data:
  dataset: umafall
  position: waist
  half_width_s: 2.5
  rate_hz: 20
  split: subject
  validation: 0.1  # it stops nothing here, and subjects with falls are few
  balance: classes
  epoch_windows: 2048
  augment: {rotate_deg: 30, gain: 0.1, warp: 0.1, shift_s: 0.3}
model:
  name: cnn4
  weight_decay: 0.05
trainer:
  max_epochs: 30
  keep: last
