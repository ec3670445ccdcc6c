"""Double programming: a run compared, value by value, with an independent one."""
