"""What is timed. A task takes plain data and returns a dict of it.

The whole call is timed, unless the task returns `seconds` of its own.
"""
