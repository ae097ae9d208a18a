"""Answers built from nothing: the certified starts of every job, differencing, and exact search."""
