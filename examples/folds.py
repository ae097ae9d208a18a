"""Make five folds of multi-label data, each with its share of even the rarest label. Needs scikit-learn."""

import numpy as np
from sklearn.model_selection import KFold

from gpudisc.model_selection import BalancedKFold

SAMPLES, LABELS, FOLDS = 2000, 60, 5
generator = np.random.default_rng(0)
y = generator.random((SAMPLES, LABELS)) < 0.3 / np.arange(1, LABELS + 1)
X = generator.standard_normal((SAMPLES, 10))

counts = {}
for splitter in KFold(FOLDS, shuffle=True, random_state=0), BalancedKFold(FOLDS):
    name = type(splitter).__name__
    counts[name] = np.array([y[test].sum(axis=0) for _, test in splitter.split(X, y)])
    by_frequency = np.argsort(y.sum(axis=0))
    print(name)
    print("  the commonest label in each fold:", counts[name][:, by_frequency[-1]])
    print("  the rarest label in each fold:   ", counts[name][:, by_frequency[0]])
    print("  folds that lack a label, over all labels:", (counts[name] == 0).sum())
