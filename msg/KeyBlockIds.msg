# The keys that, joined in this order, make one block. The first ID names the block.
string[] key_ids
