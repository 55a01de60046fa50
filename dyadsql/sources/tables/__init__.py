"""Reads the sources that have types of their own: Parquet, Arrow, data frames and database tables."""
