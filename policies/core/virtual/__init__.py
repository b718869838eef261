"""VQS and VQS-BF share the paper's virtual queues and configurations."""
