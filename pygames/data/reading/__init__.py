"""Read a file, as people save it, into a panel.

`read.read_panel` takes these steps:

    formats      open the file as a `sheet.Sheet`, a table of cells that are not yet converted
      delimited    split text into cells, once `code_pages` has decoded it
      layout       find the header, and skip titles, blank rows and footnotes
    selection    choose rows and columns, and turn wide into long
    periods      read periods as whole numbers
    values       read the other columns as labels or numbers
    row_checks   refuse totals and missing or repeated rows, and sort

Where a file can be read in two ways, each step names the argument that settles it.
"""
