"""What the shape of the rules says: where nulls can go, which classes hold, and the dyadic decomposition."""
