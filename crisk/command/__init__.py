"""The ``crisk`` command: from a file to a report."""
