"""The parts of the reader of issued forecasts: names, cells and values."""
