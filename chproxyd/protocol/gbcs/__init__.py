"""GBCS messages: their headers, their blocks and what their content says."""
