"""The input tables: their schemas, and how cells become rows that meet them."""
