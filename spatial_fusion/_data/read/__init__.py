"""Reading files, tables and columns as numbers and labels."""
