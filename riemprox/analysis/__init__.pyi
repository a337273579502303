from .cca.estimator import SparseCCA as SparseCCA
from .pca.estimator import SparsePCA as SparsePCA
