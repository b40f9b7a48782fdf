"""The live page of `qec watch`: what it remembers of a loop, and how it shows that."""
