"""``repbid check`` for spark-submit, with the same flags and exit statuses."""

import sys

from repbid.cli import main

if __name__ == "__main__":
    main(["check", *sys.argv[1:]])
