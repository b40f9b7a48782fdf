"""What a listener with no key learns from recorded traffic. `audit_bag` gives the method."""
