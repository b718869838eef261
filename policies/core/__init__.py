"""The queue, the free room and their indexes, so that a policy's file holds only its idea."""
