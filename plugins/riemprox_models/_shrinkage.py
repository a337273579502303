"""How far to shrink a table's correlations towards zero, so that their inverse holds for new samples too.

The share is the one under which each sample is most likely, given the others, as in Hoffbeck and Landgrebe (1996),
"Covariance Matrix Estimation and Classification with Limited Training Data".
"""

import numpy as np
import scipy

import riemprox as rp
from riemprox.costs import Matrix

#: With up to this many features for each sample, the plain correlations are sound, and nothing is shrunk.
_PLENTY = 1 / 6
#: Even a strong penalty leaves room for this share, which bounds the loadings of a wide table.
_BESIDE_A_PENALTY = 0.1
#: The least share that is tried. It bounds the condition number.
_LEAST = 1e-6
#: A larger table is judged by a part of the same proportions, with about so many entries.
_MOST_ENTRIES = 500_000


def _part(data: Matrix, varies: rp.Array) -> rp.Array:
    """Standardized, and dense."""
    samples = data.shape[0]
    features = np.flatnonzero(varies)
    share = min((_MOST_ENTRIES / (samples * len(features))) ** 0.5, 1.0)
    rng = np.random.default_rng(0)
    rows, columns = (np.sort(rng.permutation(n)[: max(round(share * n), 20)]) for n in (samples, len(features)))
    part = data.values[:, features[columns]][rows]
    if not data.dense:
        part = part.toarray()
    part = part[:, np.ptp(part, axis=0) > 0]
    return (part - part.mean(axis=0)) / part.std(axis=0)


def _most_likely(table: rp.Array) -> float:
    m, n = table.shape
    if m < 3 or n < 2:
        return 1.0
    left, singular_values, _ = np.linalg.svd(table, full_matrices=False)
    squared_scores = (left * singular_values) ** 2
    outside = m / (m - 1)  # a sample is so much further from the mean of the others than from that of all

    def surprise(log_share: float) -> float:
        """Twice the mean negative log-likelihood. Leaving a sample out changes the covariance by rank one."""
        share = np.exp(log_share)
        kept = (1 - share) / (m - 1)
        variances = kept * singular_values**2 + share
        distances = squared_scores @ (1 / variances)
        remaining = 1 - kept * outside * distances
        log_determinant = np.log(variances).sum() + (n - len(variances)) * log_share
        return float(log_determinant + np.mean(np.log(remaining) + outside**2 * distances / remaining))

    return float(np.exp(scipy.optimize.minimize_scalar(surprise, bounds=(np.log(_LEAST), 0.0)).x))


def shrinkage(data: Matrix, variances: rp.Array, alpha: float) -> float:
    """For centred data under a penalty of this weight. It changes without a jump, with the samples and with alpha."""
    samples = data.shape[0]
    varies = variances > 0
    for_samples = (np.count_nonzero(varies) / samples - _PLENTY) / (1 - _PLENTY)
    if for_samples <= 0:
        return 0.0
    # A penalty as large as a chance covariance keeps features out by itself, and a ridge would only blur its choice.
    chance = np.sqrt(np.median(variances[varies]) / samples)
    for_penalty = max(1 - alpha / chance, _BESIDE_A_PENALTY)
    return float(min(_most_likely(_part(data, varies)), min(for_samples, 1.0) * for_penalty))
