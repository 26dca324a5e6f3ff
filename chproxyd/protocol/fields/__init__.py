"""Names and meanings for the parts of a GBCS message. The tables are loaded only when they are needed."""
