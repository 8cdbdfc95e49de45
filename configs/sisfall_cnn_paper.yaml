# Casilari 2020, Table 5, with its random 60/20/20 split: the same people train and test.
# Momentum 0.9 and weight decay 1e-4 are MATLAB's defaults; the paper gives no pool stride or dropout rate.
seed_everything: 0
data:
  dataset: sisfall
  half_width_s: 1.0
  split: random
  batch_size: 64
model:
  name: cnn4
  pool_stride: 2
  optimizer: sgd
  lr: 1e-4
  weight_decay: 1e-4
  schedule: constant
  class_weight: false
trainer:
  max_epochs: 20
  patience: 3
