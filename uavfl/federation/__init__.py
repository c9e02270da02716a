"""A SuperLink and its SuperNodes, with TLS and registered keys: the code behind scripts/federation."""
