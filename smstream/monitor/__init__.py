"""Terminal, web and printed views. They are clients of telemetry and nothing more."""
