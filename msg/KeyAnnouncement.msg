# From the sensor to the actuator, on the robot's side: the live session and its key blocks.
uint64 session
int64 sent_time_ns     # the sensor's system clock
uint32 settings_digest # checksum of the settings that the sensor and the actuator must share
KeyBlockIds[] blocks   # the blocks that the sensor holds, oldest first
