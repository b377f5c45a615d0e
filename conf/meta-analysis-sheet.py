"""Writes meta-analysis.csv, a simulated extraction sheet. Its studies do not exist.

True VE is 85% against infection and 95% against hospitalization on day 28, and the log ratio rises by 0.006 and
0.004 a day. Studies differ with a standard deviation of 0.35, and estimates within a study with 0.15.
"""

import csv
from pathlib import Path

import numpy as np

TRUTH = {"infection": (0.15, 0.006), "hospitalization": (0.05, 0.004)}
# The ways in which studies report time, each with the day in its middle.
SCHEDULES = [
    {"0-13": 7, "14-41": 28, "112-139": 126, "140-167": 154, "168-195": 182, "196+": 210},
    {"2-4 weeks": 21, "10-14 weeks": 84, "15-19 weeks": 120, "20-24 weeks": 154, "25-29 weeks": 190},
    {"<2 months": 30, "4-5 months": 138, "5-6 months": 168, "6-7 months": 199, "≥8 months": 260},
    {"14+": 100, "14-30": 22, "121-150": 135, "151-180": 165, "211-240": 225},
]

random = np.random.default_rng(2023)
with Path(__file__).with_name("meta-analysis.csv").open("w", encoding="utf-8", newline="") as file:
    sheet = csv.writer(file, lineterminator="\n")
    sheet.writerow(["study", "design", "outcome", "time", "measure", "estimate", "lower", "upper"])
    for number in range(1, 21):
        design, ratio_name = ("cohort", "HR") if random.random() < 0.5 else ("case-control", "OR")
        measure = ratio_name if number % 5 == 0 else "VE"
        shift, precision = random.normal(0, 0.35), np.exp(random.uniform(np.log(0.03), np.log(0.25)))
        for outcome, (start, slope) in list(TRUTH.items())[: 1 + (random.random() < 0.6)]:
            for time, day in SCHEDULES[number % len(SCHEDULES)].items():
                se = precision * (1 if outcome == "infection" else 2.5) * (1 + day / 200)
                truth = np.log(start) + slope * (day - 28) + (0.8 if day < 14 else 0) + shift
                ratio, low, high = np.exp(random.normal(truth, np.hypot(se, 0.15)) + np.array([0, -1.96, 1.96]) * se)
                if measure == "VE":
                    cells = [f"{100 * (1 - r):.{number % 3 > 0:d}f}" for r in (ratio, high, low)]
                else:
                    cells = [f"{r:.2f}" for r in (ratio, low, high)]
                if random.random() < 0.02:
                    cells[1:] = ["NR", "NR"]
                sheet.writerow([f"Simulated {number:02d}", design, outcome, time, measure, *cells])
