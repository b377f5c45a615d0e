"""Stage 4: writes release/ from results/.

spark-submit jobs/report.py [STUDY] --out DIR
"""

import sys

from velib.cli import main

if __name__ == "__main__":
    main(["report", *sys.argv[1:]])
