# The 4-block CNN on TST, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: tst
  half_width_s: 1.5
  augment: {shift_s: 0.1}
