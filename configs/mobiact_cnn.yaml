# The 4-block CNN on MobiAct, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: mobiact
  position: pocket
  augment: {rotate_deg: 180}
