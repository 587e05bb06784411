"""Lists, decompresses and sniffs log files on the driver.

To sniff a file is to read a little of it and find its shape: its columns, and how it is written. Files of one
shape are then read by Spark as one DataFrame. ``dataset`` is the way in.
"""
