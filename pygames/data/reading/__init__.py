"""From a file to a panel: `files` opens it, `header` finds the table, the rest read it."""
