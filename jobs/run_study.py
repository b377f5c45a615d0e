"""All stages of a study.

spark-submit jobs/run_study.py STUDY --out DIR
"""

import sys

from velib.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
