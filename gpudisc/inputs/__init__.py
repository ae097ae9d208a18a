"""Other people's arrays, frames and graphs, checked and turned into what the engine takes."""
