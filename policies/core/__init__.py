"""The core holds the queue, the free room and the rules, so a policy's file holds only its idea."""
