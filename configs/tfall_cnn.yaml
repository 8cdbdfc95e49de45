# The 4-block CNN on tFall, tested on unseen subjects. A phone lies any way up, so training rotates it freely.
extends: fallalld_cnn.yaml
data:
  dataset: tfall
  position: [pocket, bag]
  augment: {rotate_deg: 180}
