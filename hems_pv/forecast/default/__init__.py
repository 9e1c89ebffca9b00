"""The default model, one stage to a file.

`training.py` and `prediction.py` compose the stages, and docs/model.md explains them.

Arrays here have a row for each 24 hours and a column for each slot, so that a column keeps its
place under the sun when the clocks change. An "index" is a share of the clear-sky value.
"""
