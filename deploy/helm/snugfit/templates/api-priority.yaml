{{- /*
A ServiceAccount's calls queue with every workload's, so a busy API server could cost us the Lease.
These give ours the priorities of the cluster's own scheduler, just behind its own two FlowSchemas.
*/}}
{{- $name := .Values.schedulerName }}
{{- $account := dict "name" $name "namespace" .Release.Namespace }}
{{- if ne (toString (.Values.flowSchemas).enabled) "false" }}
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: {{ $name }}.lease
  labels:
    {{- include "snugfit.labels" . | nindent 4 }}
spec:
  priorityLevelConfiguration: {name: leader-election}
  matchingPrecedence: 150
  distinguisherMethod: {type: ByUser}
  rules:
    - subjects:
        - {kind: ServiceAccount, serviceAccount: {{ toJson $account }}}
      resourceRules:
        - apiGroups: [coordination.k8s.io]
          resources: [leases]
          verbs: ["*"]
          namespaces: [{{ quote .Release.Namespace }}]
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: {{ $name }}.scheduling
  labels:
    {{- include "snugfit.labels" . | nindent 4 }}
spec:
  priorityLevelConfiguration: {name: workload-high}
  matchingPrecedence: 850
  distinguisherMethod: {type: ByNamespace}
  rules:
    - subjects:
        - {kind: ServiceAccount, serviceAccount: {{ toJson $account }}}
      resourceRules:
        - {apiGroups: ["*"], resources: ["*"], verbs: ["*"], namespaces: ["*"], clusterScope: true}
{{- end }}
