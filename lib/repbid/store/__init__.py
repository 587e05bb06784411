"""The Delta tables: their schemas, and every read and write through Spark."""
