"""How players talk: graphs, the wire format, links and the ledger."""
