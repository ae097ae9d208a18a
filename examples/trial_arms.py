"""Assign 442 patients to three arms that are alike at baseline. Needs scikit-learn and pandas.

The data is the diabetes study of Efron, Hastie, Johnstone and Tibshirani, which comes with scikit-learn.
A balanced assignment is not a randomised one: see docs/splitting.md before you test effects with it.
"""

import numpy as np
from sklearn.datasets import load_diabetes

import gpudisc
from gpudisc.model_selection import BalancedKFold

patients = load_diabetes(as_frame=True, scaled=False).data
patients["sex"] = patients["sex"].astype(int).astype("category")

arm = np.empty(len(patients), int)
for number, (_, members) in enumerate(BalancedKFold(3).split(patients, patients)):
    arm[members] = number

balanced = gpudisc.balance_table(patients, arm)
shuffled = gpudisc.balance_table(patients, np.random.default_rng(0).permutation(arm))
print(f"gpudisc\n{balanced}\n\nAt random\n{shuffled}")
