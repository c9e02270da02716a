"""Reading device positions from tables, workbooks and maps."""
