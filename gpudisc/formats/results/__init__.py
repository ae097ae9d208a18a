"""Files with a value for each column: our own results, and the vectors that come with a job."""
