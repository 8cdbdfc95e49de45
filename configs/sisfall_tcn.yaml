# A temporal convolutional network on SisFall, tested on unseen subjects.
extends: sisfall_cnn.yaml
model:
  name: tcn
