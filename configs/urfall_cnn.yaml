# The 4-block CNN on UR Fall. It has no subject ids, so the split is by trial.
extends: fallalld_cnn.yaml
data:
  dataset: urfall
  half_width_s: 1.5
  rate_hz: 25
  split: random
  augment: {shift_s: 0.1}
