# The 4-block CNN on UniMiB SHAR, tested on unseen subjects. For the 2016 release set half_width_s to 0.5.
extends: fallalld_cnn.yaml
data:
  dataset: unimib
  position: pocket
  half_width_s: 1.5
  augment: {rotate_deg: 180, shift_s: 0.1}
