"""What is made of a loop's traffic: bags, the audit, the report and the live page."""
