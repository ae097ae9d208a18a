"""Contracting columns into fewer, so that signs for the coarse problem give signs for the fine one."""
