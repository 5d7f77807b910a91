"""Files to clean tables, the embedded sample, and the split by date.

A file passes through these steps, each of which has its module:

    formats     any format → a table of text
    layout      which columns hold times, numbers and labels
    channels    which column and rows are meant
    cells       text → numbers, units and stamps
    clock       stamps → UTC
    intervals   readings → the intervals that they cover (`meter` for running totals)
    resample    intervals → mean power on regular steps

`series`, `prices`, `sessions` and `forecasts` are the readers that put the steps together, and
`kind` says which of them suits a file.

Patterns in capitals, such as `START`, are regular expressions. Most are matched against whole words
of a column's name, by `cells.names.says`. The thresholds in the readers' guesses are judgements,
and are not derived. An option of `DataFile` overrides the guess that it names.
"""
