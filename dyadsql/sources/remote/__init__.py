"""Reads the data whose rows are fetched by another library: databases, table formats, and files at URLs."""
