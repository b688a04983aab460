"""From samples and options to a model, and the scores that judge one."""
