from ._psf import read_kernel as read_kernel
from ._vector import read_vector as read_vector
from ._vector import write_vector as write_vector
from .images._reader import read_image as read_image
from .images._writer import write_image as write_image
from .matrices._matrix import read_matrix_market as read_matrix_market
from .matrices._matrix import write_matrix_market as write_matrix_market
