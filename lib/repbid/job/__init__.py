"""The functions behind the commands. Start with ``daily.py``, which reads, screens, plans and publishes."""
