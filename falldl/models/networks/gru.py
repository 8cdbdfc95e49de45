"""The gated recurrent unit (Cho et al. 2014), on frames of raw samples."""

from torch import nn

from falldl.models.networks.lstm import LSTM


class GRU(LSTM):
    cell = nn.GRU
