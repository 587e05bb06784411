"""The jobs: each joins settings, logs, planning and the store."""
