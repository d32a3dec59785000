"""A second module of the researcher's, which only her first one names."""

import numpy as np


def luckiest_first(lottery):
    return np.argsort(-lottery.number)
