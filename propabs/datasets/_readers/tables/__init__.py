"""Users' tables: from bytes to cells, from cells to numbers, and from headers to meanings."""
