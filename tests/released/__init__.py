"""What each release offered and wrote, in a folder for each. `record.py` makes one."""
