# The 4-block CNN on SmartFall. It has no subject ids, so the split is by trial.
extends: fallalld_cnn.yaml
data:
  dataset: smartfall
  position: wrist
  half_width_s: 1.0
  rate_hz: 31.25
  split: random
  augment: {rotate_deg: 45, shift_s: 0.1}
