# The 4-block CNN on MobiFall, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: mobifall
  position: pocket
  augment: {rotate_deg: 180}
