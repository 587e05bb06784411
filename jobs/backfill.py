"""``repbid backfill`` for spark-submit, with the same flags and exit statuses."""

import sys

from repbid.cli import main

if __name__ == "__main__":
    main(["backfill", *sys.argv[1:]])
