from .compare import compare as compare
from .comparison import Comparison as Comparison
from .config import run as run
