"""Models, their formulas, and the result of fitting one."""
