# The 4-block CNN on DLR, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: dlr
  augment: {rotate_deg: 180}
