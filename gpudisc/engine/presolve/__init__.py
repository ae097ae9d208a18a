"""Making equivalent problems equal before the search sees them, and the way back."""
