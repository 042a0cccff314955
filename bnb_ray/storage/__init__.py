"""What a run leaves behind: the result, its Parquet files and its checkpoint."""
