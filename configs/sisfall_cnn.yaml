# The 4-block CNN on SisFall, tested on unseen subjects.
seed_everything: 0
data:
  dataset: sisfall
  half_width_s: 1.0
  split: subject
  augment: {rotate_deg: 20, gain: 0.05, shift_s: 0.1}
model:
  name: cnn4
  lr: 3e-3
trainer:
  max_epochs: 20
  patience: 10
