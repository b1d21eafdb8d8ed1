"""Delimited text, workbooks and Parquet files as grids of cells, whatever those hold."""
