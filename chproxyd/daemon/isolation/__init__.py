"""`hub.isolate`: a transport in a process of its own, where a crash or a hang harms no other route."""
