"""Incidence tables, in which each record is a *pair*: the id of a set, and that of an item in the set."""
