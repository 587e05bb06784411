"""Lists, decompresses and sniffs log files on the driver."""
