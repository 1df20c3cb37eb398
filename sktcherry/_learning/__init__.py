"""From a sample of codes to a fitted model: the search and the tables, put together."""
