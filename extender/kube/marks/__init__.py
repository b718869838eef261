"""A mark is a label or an annotation. Marks give a pod's group, minimum and template."""
