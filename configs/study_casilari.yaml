# Casilari, Lora-Rivera and García-Lagos 2020, Tables 7 and 8: the 4-block CNN at each dataset's own rate.
seed_everything: 0
data:
  batch_size: 64
model:
  name: cnn4
study:
  grid:
    data.dataset: [sisfall, umafall, tfall, erciyes, imufd, unimib, mobifall, mobiact, upfall, dlr, cogent, tst]
    data.channels: [xyz, smv]
    data.half_width_s: [2.5, 1.5, 1.0, 0.5]
  models:
    paper recipe:
      data: {split: random, even_padding: false}
      model: {pool_stride: 2, optimizer: sgd, lr: 1e-4, weight_decay: 1e-4, schedule: constant, class_weight: false}
      trainer: {max_epochs: 20, patience: 3}
    our recipe:
      data: {split: subject, balance: classes, epoch_windows: 2048}
      data.augment: {rotate_deg: 30, gain: 0.1, warp: 0.1, shift_s: 0.1}
      trainer: {max_epochs: 15, keep: last}
