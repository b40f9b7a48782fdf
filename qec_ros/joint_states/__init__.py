"""What is believed of the messages on `joint_states`, for an arm or a built-in plant."""
