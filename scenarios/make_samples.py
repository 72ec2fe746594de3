"""Write the sample files of this folder again. Every number in them is made up or simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

from rbcp.markets import StudentT

FOLDER = Path(__file__).parent
ASSETS = ["US_Equity", "EU_Equity", "EM_Equity", "Treasuries", "Credit", "Gold", "Commodities"]
VOLATILITIES = np.array([0.16, 0.18, 0.22, 0.07, 0.08, 0.15, 0.20])
MEANS = np.array([0.07, 0.07, 0.085, 0.03, 0.045, 0.035, 0.04])
CORRELATIONS = np.array(
    [
        [1.00, 0.78, 0.68, -0.25, 0.45, 0.05, 0.30],
        [0.78, 1.00, 0.70, -0.22, 0.45, 0.08, 0.33],
        [0.68, 0.70, 1.00, -0.18, 0.48, 0.20, 0.42],
        [-0.25, -0.22, -0.18, 1.00, 0.35, 0.25, -0.15],
        [0.45, 0.45, 0.48, 0.35, 1.00, 0.18, 0.22],
        [0.05, 0.08, 0.20, 0.25, 0.18, 1.00, 0.35],
        [0.30, 0.33, 0.42, -0.15, 0.22, 0.35, 1.00],
    ]
)

names = pd.Index(ASSETS, name="asset")
covariance = pd.DataFrame(CORRELATIONS * np.outer(VOLATILITIES, VOLATILITIES), names, ASSETS)
covariance.to_csv(FOLDER / "assumed-covariance.csv", float_format="%.6f")
pd.Series(MEANS, names, name="mean").to_csv(FOLDER / "assumed-means.csv")

dates = pd.bdate_range("2019-01-01", "2024-12-31", name="date")
daily = StudentT(5, covariance=covariance / 260, mean=MEANS / 260).sample(len(dates), seed=13).to_frame()
(100 * (1 + daily).cumprod()).set_axis(dates).to_csv(FOLDER / "simulated-prices.csv", float_format="%.3f")
