"""Assign 442 patients to three arms that are alike at baseline. Needs scikit-learn and pandas.

The data is the diabetes study of Efron, Hastie, Johnstone and Tibshirani, which comes with scikit-learn.
Each patient has the same chance of each arm. docs/trials.md says how to test effects after such a draw.
"""

import numpy as np
from sklearn.datasets import load_diabetes

import gpudisc

patients = load_diabetes(as_frame=True, scaled=False).data
patients["sex"] = patients["sex"].astype(int).astype("category")

trial = gpudisc.split_table(patients, 3, unbiased=True, seed=2718)  # in a real trial, draw the seed by lot
arm, balanced = trial.labels, trial.balance_table
shuffled = gpudisc.balance_table(patients, np.random.default_rng(0).permutation(arm))
print(f"gpudisc\n{balanced}\n\nAt random\n{shuffled}")
