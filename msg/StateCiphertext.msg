# One step's encrypted state, from the sensor to the controller.
# docs/nodes.md gives the format. The fields are ordered so that CDR needs no padding.

uint8 FORMAT_VERSION=1
uint8 SHORT_WORDS_VERSION=2

uint8 CIPHER_PLAIN=0
uint8 CIPHER_IDEAL=1
uint8 CIPHER_QUANTIZED=2
uint8 CIPHER_PAD=3
uint8 CIPHER_SEALED=4

uint8 version          # FORMAT_VERSION; SHORT_WORDS_VERSION with CIPHER_SEALED and word_bits under 61
uint8 cipher           # one of CIPHER_*
uint8 word_bits        # bits in each word of the payload
uint8 key_bits         # key bits per state and step
uint16 states          # number of states
uint16 inputs          # number of inputs
uint32 settings_digest # checksum of the public settings that all three roles must share; with CIPHER_SEALED the law's ID
uint32 key_slot        # place of this step's key in its block
uint64 session         # chosen at random each time the sensor starts
uint64 step            # counts the frames of the session, from 0
int64 sample_time_ns   # stamp of the joint state that was encrypted
int64 sent_time_ns     # the sensor's system clock when it encrypted
uint8[16] key_id       # UUID of the first key in the block; zero with CIPHER_PLAIN
uint8[] payload        # one word per state, bit-packed, most significant bit first; with CIPHER_SEALED a check word of 61 bits follows
uint8[16] tag          # keyed BLAKE2s of all fields above; zero when authentication is off
