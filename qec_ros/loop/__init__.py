"""The three steps of the loop, and the frames and commands between them."""
