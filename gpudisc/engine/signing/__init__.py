"""Signs within the proven bound: the potential, guarded batches, and the paper's partitions and rounds."""
