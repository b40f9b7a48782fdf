# Between a sensor and an actuator at two sites: a key announcement, or its receipt. It holds no key.
string text    # JSON: who sends it, the times that show it to be fresh, and its content
uint8[16] tag  # BLAKE2s of the direction and the text, under a key that the controller does not have
