"""Reading logs and matrices as people save them: bytes, then rows, a table, and samples."""
