"""From a file of any format, or a DataFrame, to rows of cells."""
