{{- $name := .Values.schedulerName -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
---
# The extender watches what decides where a pod can run and whom it waits for. It wakes a pod by
# patching it, and tells a gated pod why it waits in an event.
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
    resources: [namespaces, nodes, persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list, watch]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, devicetaintrules, resourceclaims, resourceslices]
    verbs: [list, watch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch]
  # A quota may refuse a gang's last members. Replicas' controllers come with the built-in role.
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch]
  # Gangs' minimums. A cluster need have none of these APIs.
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh]
    resources: [podgroups]
    verbs: [list, watch]
  # It preempts for gangs, with rights that kube-scheduler's built-in role has too. A pod's status
  # is also where it asks an autoscaler for a node.
  - apiGroups: [""]
    resources: [pods]
    verbs: [delete]
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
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
  {{- with include "snugfit.history" . }}
  # A right to create cannot be limited to one name, so the chart makes this object.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [{{ quote . }}]
    verbs: [get, patch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "snugfit.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }}}
