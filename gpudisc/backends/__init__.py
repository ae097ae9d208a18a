"""The processors that the engine runs on, behind one interface."""
