"""Settings, and the sensor, controller and actuator steps as plain objects."""
