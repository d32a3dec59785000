"""From bytes to cells: CSV, workbooks, Parquet and DataFrames."""
