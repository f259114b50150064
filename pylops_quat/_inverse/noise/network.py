"""The weights of the network in `votes`, as ``benchmarks/fit_noise.py`` writes them."""

import numpy as np

#: A row for each input. Bands and the contrast are relative to the middle band of grey.
HIDDEN = np.array([
    [-2.51, 10.68, -1.12,  0.29,  0.39,  3.17,  1.39,  4.72],  # The bias
    [ 0.28, -1.34,  1.78,  0.03, -1.60,  0.67, -0.54, -0.52],  # Grey in the low band
    [-0.03, -0.63,  0.19,  0.54, -0.72,  0.45,  0.76, -1.62],  # Grey in the upper band
    [-0.13,  1.02, -0.33,  0.31, -0.84,  0.82, -0.56, -0.25],  # Grey in the high band
    [ 0.27,  2.05,  0.83, -0.36,  0.22, -0.28, -0.46,  1.00],  # Grey in the top band
    [-0.20,  0.42,  0.47, -1.48,  1.12, -1.24,  0.54,  0.29],  # Colour in the low band
    [-2.04,  1.12, -0.28,  1.18,  0.82,  3.66, -0.47,  0.99],  # Colour in the middle band
    [ 1.04, -0.88, -0.38, -0.25, -0.99, -0.79,  0.11,  0.33],  # Colour in the upper band
    [-0.13,  0.31, -0.15,  0.03,  0.71, -0.38,  0.01, -0.54],  # Colour in the high band
    [-1.16,  0.34, -2.33, -1.52,  1.99,  1.32,  2.74,  1.93],  # Whether there is colour
    [-0.88,  1.95, -1.26, -0.01,  0.38, -0.05,  1.07,  1.18],  # Spectral flatness
    [ 0.58,  1.26, -0.39,  0.25, -0.08, -0.72, -0.65,  0.34],  # Kurtosis of fine detail
    [-0.17,  1.07, -1.17,  0.37,  0.34,  0.20,  0.32,  0.32],  # The contrast
    [-0.24, -1.00,  2.58,  0.16, -1.56, -0.27, -0.72, -1.53],  # Middle band over the flattest
    [-0.38,  0.25,  0.76,  0.71, -0.39,  0.30,  0.50,  0.20],  # The middle band itself
])  # fmt: skip

#: The logarithms of a patch's weight, and of its vote over its middle band.
OUTPUT = np.array([
    [ 1.78,  2.57,  1.07, -0.92,  4.49,  0.35,  2.17, -3.38],
    [-1.45, -0.21, -1.46, -1.84, -0.59, -1.35, -0.90,  1.05],
]).T  # fmt: skip
OFFSET = -2.691
