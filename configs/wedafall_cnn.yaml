# The 4-block CNN on WEDA-FALL, tested on unseen subjects.
# Its falls run at 40 Hz and its ADLs at 50, so a rate below both keeps the label from showing.
seed_everything: 0
data:
  dataset: wedafall
  position: wrist
  half_width_s: 2.5
  rate_hz: 25
  split: subject
  balance: classes
  epoch_windows: 2048
  augment: {rotate_deg: 45, gain: 0.1, warp: 0.1, shift_s: 0.3}
model:
  name: cnn4
  weight_decay: 0.05
trainer:
  max_epochs: 30
  keep: last
