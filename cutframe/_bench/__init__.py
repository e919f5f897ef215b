"""`cutframe bench`: a grid of runs, its records and its report.

It is built on the driver. It offers `run.bench`, which `cutframe` exports.
"""
