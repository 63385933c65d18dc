"""Tables with one outcome a row, from delimited text, workbooks and pandas.

`delimited` and `workbook` give rows of cells. `header` and `body` find the table among them, and
`reading` joins these steps into a `Table`, which `frames` also makes from a DataFrame. `values`
turns its columns into numbers, with the help of `decimal_mark` and `summaries`. `distribution` and
`outcomes` are the two readers on top, and `writing` is the way back. `outcomes` finds its columns
by `entries`, and leaves a table whose arrays run down the columns to `one_outcome`.

`axis` holds labels, by which `alignment` orders pandas data and `same_rows` pairs two tables.
"""
