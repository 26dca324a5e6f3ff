"""A dialogue with a hub's debug shell: logging in, prompts, reboots, echoes and secrets."""
