{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "snugfit.metadataWith" (list . .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  jobLabel: app.kubernetes.io/name  # So job="snugfit", which the rules and the dashboard select.
  selector:
    matchLabels:
      {{- include "snugfit.selector" . | nindent 6 }}
  endpoints:
    - port: status
      path: /metrics
      interval: {{ quote .Values.serviceMonitor.interval }}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "snugfit.metadataWith" (list . .Values.prometheusRule.labels) | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | required "files/alerts.yaml is missing" | nindent 2 }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- $metadata := include "snugfit.metadataWith" (list . .Values.dashboard.labels) | fromYaml }}
  {{- set $metadata "name" (printf "%s-dashboard" .Values.schedulerName) | toYaml | nindent 2 }}
data:
  snugfit.json: |
    {{- .Files.Get "files/dashboard.json" | required "files/dashboard.json is missing" | trim | nindent 4 }}
{{- end }}
