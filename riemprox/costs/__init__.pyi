from ._distance import SquaredDistance as SquaredDistance
from ._mean import Mean as Mean
from ._quadratic import Matrix as Matrix
from ._quadratic import Quadratic as Quadratic
from ._quadratic import Variance as Variance
from ._quadratic import fix_signs as fix_signs
from ._smooth import Smooth as Smooth
