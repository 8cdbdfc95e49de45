# The 4-block CNN on KFall, tested on unseen subjects. Some falls end 1.6 s after the impact.
extends: fallalld_cnn.yaml
data:
  dataset: kfall
  half_width_s: 1.5
  augment: {shift_s: 0.1}
