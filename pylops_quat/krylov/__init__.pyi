from ._arnoldi import Arnoldi as Arnoldi
from ._hessenberg import HessenbergLeastSquares as HessenbergLeastSquares
