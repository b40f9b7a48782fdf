# The paper's loop: its arm, its cipher, and raw keys in which 1% of the bits differ.
# This cipher shows a listener the motion and the gain. docs/security.md has the figures.
cipher: quantized
key_source: bell
key_error_rate: 0.01
bandwidth_bits: 16
plant:
  type: arm
