"""Smaller problems whose signs give signs for the larger one."""
