# The 4-block CNN on Cogent Labs, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: cogent
  position: chest
