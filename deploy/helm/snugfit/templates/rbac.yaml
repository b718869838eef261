{{- $name := .Values.schedulerName -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
---
# The extender watches pods and nodes, and wakes a pod by patching it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}:extender
  labels:
    {{- include "snugfit.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, patch]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch]
{{- /* kube-scheduler gets the built-in roles, which follow the cluster's version. */}}
{{- range list "system:kube-scheduler" "system:volume-scheduler" (printf "%s:extender" $name) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}:{{ splitList ":" . | last }}
  labels:
    {{- include "snugfit.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote . }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $name }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
---
# kube-scheduler renews its Lease, and the extender follows it. The built-in role creates it.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ quote $name }}]
    verbs: [get, update, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }}}
