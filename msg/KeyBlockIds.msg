# The keys that, joined in this order, make one block. The first ID names the block.
string[] key_ids
uint64 number # counts the session's blocks, from 0; with pad and sealed it is mixed into the keys
