# The 4-block CNN on IMUFD, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: imufd
