"""Reading tables from CSV, TSV, Excel and Parquet files, and from pandas and xarray objects."""
