"""``repbid run`` for spark-submit, with the same flags and exit statuses."""

import sys

from repbid.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
