# An LSTM on SisFall, tested on unseen subjects.
extends: sisfall_cnn.yaml
model:
  name: lstm
