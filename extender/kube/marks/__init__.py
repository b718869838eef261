"""A mark is a label or an annotation. Marks give a pod's run, group, minimum and template."""
