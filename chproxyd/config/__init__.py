"""From YAML and plugin folders to a validated configuration."""
