"""Static analysis of rules: where nulls can go, which decidable classes hold, and the dyadic decomposition."""
