"""What a listener with no key learns from recorded traffic. docs/audit.md gives the method."""
