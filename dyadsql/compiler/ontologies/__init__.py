"""What ontologies need beyond their own rules, once all files and queries are known."""
