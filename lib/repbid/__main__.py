"""``python -m repbid`` is the ``repbid`` command."""

from repbid.cli import main

if __name__ == "__main__":
    main()
