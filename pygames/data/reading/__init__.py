"""From a file to a panel: `files` and `text` open it, `sheet` finds the table, the rest read it."""
