"""The schema of every table. This package needs Arrow but not Spark."""
