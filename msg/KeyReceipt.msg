# The actuator's answer to a KeyAnnouncement. The sensor encrypts only with blocks that are held.
uint64 session
bool linked   # a controller publishes commands to the actuator
string[] held # first key ID of each block that the actuator can decrypt with
string[] lost # first key ID of each block that the actuator will never get
