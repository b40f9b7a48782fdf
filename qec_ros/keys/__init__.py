"""Key sources, the ETSI GS QKD 014 client and server, and the key buffer."""
