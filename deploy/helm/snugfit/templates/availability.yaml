apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow  # A broken replica must not block a node's drain.
  selector:
    matchLabels:
      {{- include "snugfit.selector" . | nindent 6 }}
{{- if not .Values.priorityClassName }}
---
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ include "snugfit.name" . }}
  labels:
    {{- include "snugfit.labels" . | nindent 4 }}
description: For snugfit's own pods, which must not be preempted by the pods that they schedule.
value: 1000000000
preemptionPolicy: Never
{{- end }}
