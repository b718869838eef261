"""The paper's virtual queues and configurations, which VQS and VQS-BF share."""
