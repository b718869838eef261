apiVersion: v1
kind: Service
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
spec:
  clusterIP: None  # Replicas differ, so there is nothing to balance.
  publishNotReadyAddresses: true  # An unready replica's metrics say what is wrong with it.
  selector:
    {{- include "snugfit.selector" . | nindent 4 }}
  ports:
    - {name: status, port: 8889, targetPort: status}
