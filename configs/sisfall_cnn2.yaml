# The 2-layer CNN of the IANVS report: 7.5 s of SMV, scaled to [0, 1] inside the network.
seed_everything: 0
data:
  dataset: sisfall
  half_width_s: 3.75
  rate_hz: 100
  channels: smv
  resampler: average
model:
  name: cnn2
  lr: 1e-2
trainer:
  max_epochs: 30
  patience: 10
