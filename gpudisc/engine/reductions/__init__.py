"""Jobs that are solved by calling the engine several times: unbiased draws, and edge colouring."""
